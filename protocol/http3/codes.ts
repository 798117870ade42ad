// The numbers of HTTP/3 (RFC 9114 section 11.2), QPACK (RFC 9204 section 8) and their extensions.
import { randomInt } from 'node:crypto';

export const FRAME = {
  data: 0x00,
  headers: 0x01,
  cancelPush: 0x03,
  settings: 0x04,
  pushPromise: 0x05,
  goAway: 0x07,
  maxPushId: 0x0d,
} as const;

/** HTTP/2's own frame types are reserved, and as unwelcome as a known frame in the wrong place (section 7.2.8). */
const KNOWN_FRAMES: readonly number[] = [...Object.values(FRAME), 0x02, 0x06, 0x08, 0x09];

export const STREAM = { control: 0x00, push: 0x01, qpackEncoder: 0x02, qpackDecoder: 0x03 } as const;

export const SETTING = {
  maxFieldSectionSize: 0x06,
  enableConnectProtocol: 0x08,
  datagram: 0x33,
  /** From draft-ietf-masque-h3-datagram-00, and still deployed. */
  draftDatagram: 0x276,
  /** Ours, and only a client sends it: it takes QUIC's TIMESTAMP frames, and will answer them with its own. */
  timestamps: 0x2d5e9a02,
} as const;

export const ERROR = {
  none: 0x100,
  streamCreation: 0x103,
  closedCriticalStream: 0x104,
  frameUnexpected: 0x105,
  frame: 0x106,
  excessiveLoad: 0x107,
  id: 0x108,
  settings: 0x109,
  missingSettings: 0x10a,
  requestRejected: 0x10b,
  requestCancelled: 0x10c,
  requestIncomplete: 0x10d,
  message: 0x10e,
  qpackDecompression: 0x200,
  qpackEncoderStream: 0x201,
} as const;

/** Ends the whole connection. The message completes "The peer sent ...". */
export class ConnectionError extends Error {
  readonly code: number;

  constructor(code: number, message: string) {
    super(message);
    this.name = 'ConnectionError';
    this.code = code;
  }
}

/** For a frame that the stream has no use for: an unknown one is skipped, and a known one is an error. */
export function skipUnknownFrame(type: number): undefined {
  if (KNOWN_FRAMES.includes(type)) throw new ConnectionError(ERROR.frameUnexpected, `frame ${type} out of place`);
}

/** A reserved type or setting, which keeps peers honest about ignoring what they do not know (section 7.2.8). */
export function grease(): number {
  return 0x1f * randomInt(1 << 10, 1 << 24) + 0x21;
}
