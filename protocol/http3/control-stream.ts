// The frames of an HTTP/3 control stream (RFC 9114 sections 6.2.1 and 7.2).
import { LIMITS } from '../limits.ts';
import { encodeTlv, TlvParser } from '../wire/tlv.ts';
import type { TlvSink } from '../wire/tlv.ts';
import { encodeVarint, WireError, WireReader } from '../wire/wire.ts';
import { ConnectionError, ERROR, FRAME, grease, SETTING, skipUnknownFrame, STREAM } from './codes.ts';

export type Role = 'client' | 'server';

export interface PeerSettings {
  datagrams: boolean;
  extendedConnect: boolean;
  timestamps: boolean;
}

const HTTP2_SETTINGS = [0x00, 0x02, 0x03, 0x04, 0x05];

/** The stream's type and its SETTINGS, which turn on `enabled`. */
export function controlPreface(enabled: readonly number[]): Buffer {
  const settings = [SETTING.maxFieldSectionSize, LIMITS.headerBytes, ...enabled.flatMap((id) => [id, 1]), grease(), 0];
  return Buffer.concat([
    encodeVarint(STREAM.control),
    encodeTlv(FRAME.settings, settings.map(encodeVarint)),
    encodeTlv(grease(), []),
  ]);
}

function readSettings(reader: WireReader): PeerSettings {
  const settings = new Map<bigint, number>();
  while (!reader.done) {
    const id = reader.exactVarint();
    if (settings.has(id) || HTTP2_SETTINGS.includes(Number(id))) {
      throw new ConnectionError(ERROR.settings, `setting ${id}, which is repeated or reserved`);
    }
    settings.set(id, reader.varint());
  }
  const flag = (id: number) => {
    const value = settings.get(BigInt(id)) ?? 0;
    if (value > 1) throw new ConnectionError(ERROR.settings, `setting ${id} as neither 0 nor 1`);
    return value === 1;
  };
  return {
    datagrams: flag(settings.has(BigInt(SETTING.datagram)) ? SETTING.datagram : SETTING.draftDatagram),
    extendedConnect: flag(SETTING.enableConnectProtocol),
    timestamps: settings.get(BigInt(SETTING.timestamps)) === 1,
  };
}

function frameSink(length: number, read: (reader: WireReader) => () => void): TlvSink {
  if (length > LIMITS.controlFrameBytes) throw new ConnectionError(ERROR.excessiveLoad, 'too large a control frame');
  return {
    whole(payload) {
      const reader = new WireReader(payload);
      let act: (() => void) | undefined;
      try {
        act = read(reader);
      } catch (error) {
        if (!(error instanceof WireError)) throw error;
      }
      if (!act || !reader.done) throw new ConnectionError(ERROR.frame, 'a malformed control frame');
      act();
    },
  };
}

/** Parses the peer's control stream, after its type. `role` is ours. Throws ConnectionError. */
export function controlParser(role: Role, on: { settings(settings: PeerSettings): void; goAway(): void }): TlvParser {
  let first = true;
  let lastGoAway = Infinity;
  return new TlvParser((type, length) => {
    if (first) {
      if (type !== FRAME.settings) throw new ConnectionError(ERROR.missingSettings, 'a frame before its SETTINGS');
      first = false;
      return frameSink(length, (reader) => {
        const settings = readSettings(reader);
        return () => on.settings(settings);
      });
    }
    if (type === FRAME.goAway) {
      return frameSink(length, (reader) => {
        const id = reader.varint();
        if (id > lastGoAway || (role === 'client' && id % 4 !== 0)) {
          throw new ConnectionError(ERROR.id, 'a GOAWAY with a wrong ID');
        }
        lastGoAway = id;
        return on.goAway;
      });
    }
    // Neither end ever pushes or allows a push.
    if (type === FRAME.cancelPush) throw new ConnectionError(ERROR.id, 'CANCEL_PUSH without a push');
    return type === FRAME.maxPushId && role === 'server' ? undefined : skipUnknownFrame(type);
  });
}
