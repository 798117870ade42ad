// What both ends of an HTTP/3 connection do apart from requests: the unidirectional streams (RFC 9114 section 6.2).
import { EventEmitter } from 'node:events';
import type { QuicConnection } from '../../engine/quic-connection.ts';
import type { QuicStream } from '../../engine/quic-stream.ts';
import { LIMITS } from '../limits.ts';
import { TokenBucket } from '../../common/time/token-bucket.ts';
import { encodeTlv } from '../wire/tlv.ts';
import { encodeVarint, varintAt, varintEnd } from '../wire/wire.ts';
import { ConnectionError, ERROR, FRAME, SETTING, STREAM } from './codes.ts';
import { controlParser, controlPreface } from './control-stream.ts';
import type { PeerSettings, Role } from './control-stream.ts';

/** The one QPACK encoder instruction that a table of capacity zero allows (RFC 9204 section 4.3.1). */
const SET_CAPACITY_ZERO = 0x20;

interface SessionEvents {
  settings: [];
  goAway: [];
  /** For a server: a client opened a request stream. */
  request: [stream: QuicStream];
}

/** Construct a session in the tick that reports the handshake, or it misses the peer's first streams. */
export class Http3Session extends EventEmitter<SessionEvents> {
  readonly connection: QuicConnection;
  peerSettings: PeerSettings | undefined;
  /** Why we closed the connection, if it was the peer's fault. */
  fault: ConnectionError | undefined;
  readonly #role: Role;
  readonly #offersDatagrams: boolean;
  readonly #control: QuicStream | undefined;
  readonly #controlBytes = new TokenBucket(LIMITS.controlBytes);
  readonly #unidirectionalStreams = new TokenBucket(LIMITS.controlUnits);
  readonly #criticalStreams = new Set<number>();

  /** `enabled` lists the settings that we send with the value 1, which a server has done in its greeting. */
  constructor(connection: QuicConnection, role: Role, enabled: readonly number[]) {
    super();
    // Each tunnel on the connection follows its MTU.
    this.connection = connection.setMaxListeners(LIMITS.requestsPerConnection + 1);
    this.#role = role;
    this.#offersDatagrams = enabled.includes(SETTING.datagram);
    if (enabled.includes(SETTING.timestamps)) connection.enableTimestamps();
    connection.on('stream', (stream) => this.#accept(stream));
    this.#control = role === 'server' ? connection.greetingStream() : connection.openStream('unidirectional');
    this.#control?.once('stopped', () => this.#lostCriticalStream());
    if (role === 'client') this.#control?.write(controlPreface(enabled));
    if (!this.#control) queueMicrotask(() => this.fail(ERROR.streamCreation, 'no credit for a control stream'));
  }

  /** Both ends have said so in SETTINGS (RFC 9297 section 2.1.1), and QUIC has them. */
  get hasDatagrams(): boolean {
    return this.#offersDatagrams && this.peerSettings?.datagrams === true && this.connection.maxDatagram > 0;
  }

  /** Requests on streams from `firstRefused` on will not be served. */
  goAway(firstRefused: number): void {
    if (this.#control?.writable) this.#control.write(encodeTlv(FRAME.goAway, [encodeVarint(firstRefused)]));
  }

  close(): void {
    if (!this.connection.closeReason) this.connection.close(ERROR.none);
  }

  fail(code: number, message: string): void {
    if (this.connection.closeReason) return;
    this.fault = new ConnectionError(code, message);
    this.connection.close(code, message);
  }

  /** Runs a step of parsing, and closes the connection if it throws a ConnectionError. */
  guard(step: () => void): void {
    try {
      if (!this.connection.closeReason) step();
    } catch (error) {
      if (!(error instanceof ConnectionError)) throw error;
      this.fail(error.code, error.message);
    }
  }

  #accept(stream: QuicStream): void {
    if (stream.id % 4 >= 2) this.#readUnidirectional(stream);
    else if (this.#role === 'server') this.emit('request', stream);
    else this.fail(ERROR.streamCreation, 'a bidirectional stream');
  }

  #readUnidirectional(stream: QuicStream): void {
    if (!this.#unidirectionalStreams.spend(1)) return this.fail(ERROR.excessiveLoad, 'a flood of streams');
    let start = Buffer.alloc(0);
    let read = (chunk: Buffer) => {
      start = Buffer.concat([start, chunk]);
      const end = varintEnd(start, 0);
      if (end > start.length) return;
      read = this.#readerFor(varintAt(start, 0), stream);
      read(start.subarray(end));
    };
    stream.on('data', (chunk: Buffer) => {
      if (this.#controlBytes.spend(chunk.length)) this.guard(() => read(chunk));
      else this.fail(ERROR.excessiveLoad, 'too much on its control streams');
    });
  }

  #readerFor(type: number, stream: QuicStream): (chunk: Buffer) => void {
    if (type === STREAM.push) {
      throw new ConnectionError(this.#role === 'server' ? ERROR.streamCreation : ERROR.id, 'a push stream');
    }
    if (type > STREAM.qpackDecoder) {
      stream.abort(ERROR.streamCreation);
      return () => {};
    }
    if (this.#criticalStreams.has(type)) throw new ConnectionError(ERROR.streamCreation, `stream type ${type} twice`);
    this.#criticalStreams.add(type);
    stream.once('close', () => this.#lostCriticalStream());
    if (type === STREAM.control) return this.#controlReader();
    return (chunk) => {
      if (type === STREAM.qpackEncoder && chunk.some((byte) => byte !== SET_CAPACITY_ZERO)) {
        throw new ConnectionError(ERROR.qpackEncoderStream, 'an entry for a dynamic table that we do not keep');
      }
    };
  }

  #controlReader(): (chunk: Buffer) => void {
    const parser = controlParser(this.#role, {
      settings: (settings) => {
        this.peerSettings = settings;
        if (this.#role === 'server' && settings.timestamps) this.connection.enableTimestamps();
        this.emit('settings');
      },
      goAway: () => this.emit('goAway'),
    });
    return (chunk) => {
      while (chunk.length > 0) chunk = parser.read(chunk);
    };
  }

  #lostCriticalStream(): void {
    this.fail(ERROR.closedCriticalStream, 'the end of a stream that must stay open');
  }
}
