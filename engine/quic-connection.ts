import { EventEmitter } from 'node:events';
import type { CloseReason, ConnectionStats, EventOf, Handshake, NativeEngine } from './native.ts';
import type { PathReport, UplinkAddress } from './native.ts';
import { QuicStream } from './quic-stream.ts';

const FIRST_SERVER_UNIDIRECTIONAL = 3;

type ConnectionEvent = EventOf<
  'connected' | 'closed' | 'stalled' | 'resumed' | 'maxDatagram' | 'stream' | 'readable' | 'writable' | 'stopped'
>;

interface ConnectionEvents {
  connected: [handshake: Handshake];
  /** The peer opened a stream. It may have 100 bidirectional and 16 unidirectional ones at a time. */
  stream: [stream: QuicStream];
  /** Path MTU discovery changed the largest DATAGRAM payload. */
  maxDatagram: [bytes: number];
  /** Something was sent and nothing has come back for two seconds, or eight round trips if that is longer. */
  stalled: [];
  resumed: [];
  /** Comes exactly once. The connection's streams are destroyed right after it, without an error. */
  close: [reason: CloseReason];
}

export class QuicConnection extends EventEmitter<ConnectionEvents> {
  readonly id: number;
  handshake: Handshake | undefined;
  closeReason: CloseReason | undefined;
  /** The largest DATAGRAM payload that the path is proven to carry; 0 if the peer takes none. */
  maxDatagram = 0;
  readonly #native: NativeEngine;
  readonly #streams = new Map<number, QuicStream>();

  constructor(native: NativeEngine, id: number) {
    super();
    this.id = id;
    this.#native = native;
  }

  /** Undefined when the connection is closed or the peer allows no more streams. */
  openStream(direction: 'bidirectional' | 'unidirectional'): QuicStream | undefined {
    const bidirectional = direction === 'bidirectional';
    const id = this.#native.openStream(this.id, bidirectional);
    return id === null ? undefined : this.#adopt(id, bidirectional, true);
  }

  /** Lets the peer have this many bidirectional streams at a time, with windows to match. */
  allowStreams(count: number): void {
    this.#native.allowStreams(this.id, count);
  }

  /** Acknowledgements say when they were sent. A server may call this only once it knows that its client has. */
  enableTimestamps(): void {
    this.#native.enableTimestamps(this.id);
  }

  /** The stream that began with the listener's `greeting`. Take it once. */
  greetingStream(): QuicStream {
    return this.#adopt(FIRST_SERVER_UNIDIRECTIONAL, false, true);
  }

  stats(): ConnectionStats | undefined {
    return this.#native.connectionStats(this.id) ?? undefined;
  }

  /** Asks for a sign of life; without one, `stalled` follows. */
  ping(): void {
    this.#native.ping(this.id);
  }

  /** Moves a client's connection to a new socket, and so to whichever uplink the host now prefers. */
  migrate(): void {
    this.#native.migrate(this.id);
  }

  /**
   * Keeps a path on each of a client's uplinks, the best first: the first four of the peer's family, one for each link.
   * `bond` uses all that answer, and otherwise the best alone. Does nothing unless multipath was negotiated.
   */
  setUplinks(uplinks: readonly UplinkAddress[], bond: boolean): void {
    this.#native.setUplinks(this.id, [...uplinks], bond);
  }

  /** One for each uplink; undefined unless multipath was negotiated. */
  paths(): PathReport[] | undefined {
    return this.#native.paths(this.id) ?? undefined;
  }

  /** Stream data that has been written is sent once first, as far as congestion control allows. */
  close(code = 0, reason = ''): void {
    this.#native.close(this.id, code, reason);
    this.handle({ kind: 'closed', id: this.id, close: { kind: 'local', code, reason } });
  }

  /** For the engine alone. */
  handle(event: ConnectionEvent): void {
    if (this.closeReason) return;
    switch (event.kind) {
      case 'connected':
        this.handshake = this.#native.handshake(this.id) ?? undefined;
        this.maxDatagram = this.stats()?.maxDatagram ?? 0;
        if (this.handshake) this.emit('connected', this.handshake);
        break;
      case 'closed':
        this.closeReason = event.close;
        this.emit('close', event.close);
        for (const stream of this.#streams.values()) stream.destroy();
        break;
      case 'maxDatagram':
        if (event.bytes === this.maxDatagram) break;
        this.maxDatagram = event.bytes;
        this.emit('maxDatagram', event.bytes);
        break;
      case 'stream':
        // Bit 1 of a stream ID marks it unidirectional (RFC 9000 section 2.1).
        this.emit('stream', this.#adopt(event.stream, true, event.stream % 4 < 2));
        break;
      case 'readable':
        this.#streams.get(event.stream)?.pull();
        break;
      case 'writable':
        this.#streams.get(event.stream)?.flush();
        break;
      case 'stopped':
        this.#streams.get(event.stream)?.stopped(event.code);
        break;
      default:
        this.emit(event.kind);
    }
  }

  #adopt(id: number, readable: boolean, writable: boolean): QuicStream {
    const stream = new QuicStream(this.#native, this.id, id, { readable, writable });
    this.#streams.set(id, stream);
    stream.once('close', () => this.#streams.delete(id));
    return stream;
  }
}
