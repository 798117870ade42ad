// Generated from engine/src by `npm run declarations`. Edit the Rust, not this file.

/** A Rust value that JavaScript can only hold and hand back. */
export interface ExternalObject<Name> {
  readonly external: Name;
}

export interface Adapter {
  index: number;
  name: string;
  isUp: boolean;
  metric4: number;
  metric6: number;
  resolvers: Array<string>;
  suffix: string;
}

/**
 * A socket that is bound before its flow exists, since a response names its port. Once a flow has it, `close` does
 * nothing.
 */
export declare class BoundSocket {
  readonly address: string;
  readonly port: number;
  close(): void;
}

/** Why a certificate is not trusted. */
export type CertificateFault = 'untrusted' | 'expired' | 'not_yet_valid' | 'wrong_name' | 'pin_mismatch';

/** `application` and `transport` are the peer's CONNECTION_CLOSE; `violation` is ours, for the peer's fault. */
export type CloseKind =
  'local' | 'application' | 'transport' | 'violation' | 'reset' | 'timeout' | 'certificate' | 'engine';

export interface CloseReason {
  kind: CloseKind;
  code: number;
  /** For `certificate`, a CertificateFault. Otherwise possibly the peer's own words. */
  reason: string;
}

export interface ConnectOptions {
  address: string;
  port: number;
  alpn: Array<string>;
  /** 30 seconds unless given. */
  idleTimeoutMs?: number;
  /** False announces no QUIC DATAGRAM frames. */
  datagrams?: boolean;
  /** The name or address that the certificate must be for; a name is also sent as SNI. */
  serverName: string;
  /** Sent as SNI in place of `serverName`. */
  sni?: string;
  trust: Trust;
  identity?: Identity;
  keepAliveMs?: number;
  /** 8 unless given. */
  connectionIdLength?: number;
  /** Offers multipath QUIC, which costs some work for each packet. */
  multipath?: boolean;
}

export interface ConnectionStats {
  address: string;
  port: number;
  rttMs: number;
  /** The largest QUIC DATAGRAM payload that fits now; 0 if the peer takes none. */
  maxDatagram: number;
  sentPackets: number;
  lostPackets: number;
  congestionWindow: number;
}

export interface Counters {
  bytesSent: number;
  bytesReceived: number;
  packetsSent: number;
  packetsReceived: number;
}

export declare class Engine {
  addTunnel(): number;
  /** The tunnel moves to its connection's worker. */
  useDatagrams(id: number, connection: number, stream: number): void;
  setTable(id: number, table: NativeTable): void;
  /** The capsules are copied into JavaScript's heap, since an external buffer is freed only by a full collection. */
  takeCapsules(id: number, maxBytes: number): Buffer | null;
  /** The packets may wait for more of their flow until `flush_device`. */
  receiveCapsules(id: number, capsules: Uint8Array): void;
  flushDevice(id: number): void;
  tunnelCounters(id: number): Counters | null;
  removeTunnel(id: number): void;
  carryUdp(id: number): void;
  addUdpSocket(id: number, bound: BoundSocket): void;
  setUdpContext(id: number, contextId: number, context?: UdpContext | undefined | null): void;
  sendUdp(id: number, contextId: number, payload: Uint8Array): boolean;
  takeUdp(id: number): Buffer;
  closeToUdp(ranges: ExternalObject<'SharedRanges'>): void;
  exceptForUdp(peer: SocketAddress, isOpen: boolean): void;
  connect(options: ConnectOptions): number;
  handshake(id: number): Handshake | null;
  connectionStats(id: number): ConnectionStats | null;
  ping(id: number): void;
  /** Keeps the old socket if no new one can be had. Paths that are tied to uplinks stay where they are. */
  migrate(id: number): void;
  close(id: number, code: number, reason: string): void;
  allowStreams(id: number, count: number): void;
  enableTimestamps(id: number): void;
  openStream(id: number, bidirectional: boolean): number | null;
  read(id: number, stream: number): StreamRead;
  write(id: number, stream: number, data: Uint8Array): number;
  finish(id: number, stream: number): void;
  resetStream(id: number, stream: number, code: number): void;
  stopStream(id: number, stream: number, code: number): void;
  constructor(options: EngineOptions, notify: () => void);
  deviceName(): string | null;
  takeEvents(): Array<Event>;
  stats(): EngineStats;
  inject(packet: Uint8Array): void;
  takePackets(): Array<Buffer>;
  stop(): void;
  listen(options: ListenOptions): Listening;
  setIdentity(id: number, identity: Identity): void;
  /** These addresses stand for many clients each, so they are not held to one source's share of the handshakes. */
  setForwarders(id: number, ranges: ExternalObject<'SharedRanges'>): void;
  stopAccepting(id: number): void;
  closeListener(id: number): void;
  setRepair(id: number, terms: RepairTerms): void;
  repairCounters(id: number): RepairCounters | null;
  tcpConnect(from: string, address: string, port: number): number | null;
  tcpRead(id: number): StreamRead;
  tcpWrite(id: number, data: Uint8Array): number;
  tcpFinish(id: number): void;
  tcpAbort(id: number): void;
  /** An uplink that cannot be bound to is left out; the next call tries it again. */
  setUplinks(id: number, wanted: Array<UplinkAddress>, bond: boolean): void;
  paths(id: number): Array<PathReport> | null;
}

export interface EngineOptions {
  /** The TUN device to make; `%d` stands for a free number. Without one, packets are exchanged with JavaScript. */
  device?: string;
  /** False leaves the device's segmentation offload off even where the kernel has it. */
  offload?: boolean;
  /** What the kill switch knows the engine's sockets by; src/os/mod.rs says what that is on each system. */
  mark?: number;
  /** Threads, each with its own queue of the device and its share of a listener's connections. 1 to 64; Linux only. */
  workers?: number;
}

export interface EngineStats {
  bytesSent: number;
  bytesReceived: number;
  packetsSent: number;
  packetsReceived: number;
  /** Packets dropped, by reason. */
  drops: Record<string, number>;
  connections: number;
  handshakes: number;
  retries: number;
  refused: number;
  /** Each has cost one connection, tunnel, flow or packet. */
  panics: number;
  packetsByWorker: Array<number>;
}

/** `id` names a connection, unless the event is about a tunnel (`capsules`, `tunnelFailed`, `udp…`) or a TCP flow (`tcp`). */
export type Event =
  | { kind: 'connected'; id: number }
  | { kind: 'accepted'; id: number; listener: number }
  | { kind: 'closed'; id: number; close: CloseReason }
  | { kind: 'stalled'; id: number }
  | { kind: 'resumed'; id: number }
  | { kind: 'maxDatagram'; id: number; bytes: number }
  | { kind: 'stream'; id: number; stream: number }
  | { kind: 'readable'; id: number; stream: number }
  | { kind: 'writable'; id: number; stream: number }
  | { kind: 'stopped'; id: number; stream: number; code: number }
  | { kind: 'capsules'; id: number }
  | { kind: 'tunnelFailed'; id: number }
  | { kind: 'udpDatagrams'; id: number }
  | { kind: 'udpDscp'; id: number; dscp: number }
  | { kind: 'udpFailed'; id: number; fault: UdpFault }
  | { kind: 'tcp'; id: number; event: TcpEvent }
  | { kind: 'packets' }
  | { kind: 'failed'; reason: string };

export interface Filter {
  layer: 'connect' | 'accept' | 'forward';
  family: number;
  permit: boolean;
  conditions: Array<FilterCondition>;
}

/** Holds when the field lies from `first` to `last`. Conditions on one field are alternatives, and must be adjacent. */
export interface FilterCondition {
  field:
    | 'remoteAddress'
    | 'localAddress'
    | 'destination'
    | 'remotePort'
    | 'localPort'
    | 'protocol'
    | 'link'
    | 'fromLink'
    | 'toLink'
    | 'loopback'
    | 'thisProgram'
    | 'account';
  first: string;
  last: string;
}

export interface Handshake {
  address: string;
  port: number;
  alpn: string;
  /** The peer's DER certificates, the leaf first. The peer has proved that it holds the leaf's key. */
  chain: Array<Buffer>;
  /** Such as X25519MLKEM768. */
  keyExchange: string;
}

export interface Identity {
  /** DER certificates, the leaf first. */
  chain: Array<Buffer>;
  /** A DER private key: PKCS#8, SEC1 or PKCS#1. */
  key: Buffer;
}

export interface ListenOptions {
  /** `::` takes both families. */
  address: string;
  port: number;
  alpn: Array<string>;
  /** 30 seconds unless given. */
  idleTimeoutMs?: number;
  /** False announces no QUIC DATAGRAM frames. */
  datagrams?: boolean;
  /** False turns down every offer of multipath QUIC. */
  multipath?: boolean;
  identity: Identity;
  /** 32 random bytes, kept across restarts, so that a restarted server can reset its old connections at once. */
  secret: Buffer;
  /** Asks clients for a certificate, without insisting. Whether to trust it is the caller's to judge. */
  requestClientCertificate?: boolean;
  /**
   * Written on each connection's first unidirectional stream with the handshake's answer, a round trip early. Not
   * for `qt`.
   */
  greeting?: Buffer;
  /** Past this many connections, new ones are refused. */
  maxConnections: number;
  /** Past this many unfinished handshakes, a client must first prove its address with a Retry. */
  retryAbove: number;
  /** Past this many unfinished handshakes, or a sixteenth of it from one proven address, new ones are refused. */
  maxHandshakes: number;
}

export interface Listening {
  id: number;
  port: number;
}

export interface LocalEnd {
  address: string;
  port: number;
}

export interface NativeTable {
  local: Array<ExternalObject<'NativeRule'>>;
  remote: Array<ExternalObject<'NativeRule'>>;
  reliable: Array<ExternalObject<'NativeRule'>>;
  routing: Routing;
  routers: Array<string>;
}

export interface PathReport {
  link: string;
  address: string;
  state: UplinkState;
  rttMs?: number;
  bytesSent: number;
  bytesReceived: number;
  lostPackets: number;
}

export interface PeerCredentials {
  uid: number;
  gid: number;
  pid: number;
  groups: Array<number>;
}

export interface PipeConnection {
  /** In Node's own table. It owns the handle. */
  descriptor: number;
  handle: number;
}

export interface RepairCounters {
  resent: number;
  /** Datagrams that had to wait for an earlier one. */
  reordered: number;
}

export interface RepairTerms {
  /** Their context IDs must take one byte. */
  outgoing: Array<SequenceContext>;
  incoming: Array<SequenceContext>;
  /** How often a lost datagram is sent again, unless `limits` names its context. */
  limit: number;
  limits: Array<ResendLimit>;
  /** Whether the peer resends, which makes a missing datagram worth a longer wait. */
  peerResends: boolean;
  /** Only TCP is numbered and resent, and a missing datagram holds up only its own flow. */
  tcpOnly?: boolean;
}

export interface ResendLimit {
  context: number;
  limit: number;
}

/** Which of the device's packets are routed to a tunnel: none, those for its remote ranges, or all that no other takes. */
export type Routing = 'none' | 'remote' | 'all';

/** Datagrams of `context` hold a sequence number, and then what a datagram of `payload` would. */
export interface SequenceContext {
  context: number;
  payload: number;
  bits: 8 | 16 | 32 | 64;
}

export interface ServiceReport {
  state: 'stopped' | 'running' | 'changing';
  /** Known while it runs. */
  pid?: number;
}

export interface SocketAddress {
  address: string;
  port: number;
}

export interface StreamRead {
  data?: Buffer;
  ended: boolean;
  resetCode?: number;
}

export interface SystemRoute {
  address: string;
  length: number;
  /** The interface's index. */
  link: number;
  gateway?: string;
  metric?: number;
}

/** What happened to a connection of the TCP stack. With `ready` there is something to read, or room to write. */
export type TcpEvent = 'ready' | 'connected' | 'reset' | 'prohibited' | 'unreachable';

/** With roots, the chain, name and dates are checked; with pins, the leaf's key. With neither, nothing is trusted. */
export interface Trust {
  /** DER certificates. */
  roots: Array<Buffer>;
  /** SHA-256 digests of a SubjectPublicKeyInfo. */
  pins: Array<Buffer>;
}

/** What a context ID stands for. */
export interface UdpContext {
  /** Without one, each datagram names its peer before its payload: IP version, address and port. */
  peer?: SocketAddress;
  /** A datagram of this context makes the flow fail. */
  forbidden?: boolean;
  /** The DSCP, and the ECN bits below it. */
  trafficClass: number;
  /** False while the other end may not know it. */
  sends: boolean;
}

/** Why a UDP flow has ended. */
export type UdpFault = 'port_unreachable' | 'host_unreachable' | 'oversized' | 'forbidden_context';

export interface UplinkAddress {
  /** The interface's name. */
  link: string;
  address: string;
}

export type UplinkState = 'opening' | 'active' | 'standby' | 'silent';

/** Makes a local group, unless it is there. */
export declare function addGroup(name: string): void;

/** Does nothing for one who is a member already. */
export declare function addGroupMember(group: string, account: string): void;

export declare function addRoute(route: SystemRoute): void;

export declare function carriesUdpMarks(): boolean;

/** Makes or changes a service that runs as LocalSystem from boot, and again after a crash. Each word is quoted here. */
export declare function configureService(name: string, displayName: string, program: string, args: Array<string>): void;

/** Returns once the request is taken, which is before it is carried out. */
export declare function controlService(name: string, request: 'start' | 'stop' | 'stopBlocking' | 'delete'): void;

/** How many of ours are there, up to the first gap. */
export declare function countFilters(): number;

/** How many rules of ours are in the table that Windows obeys. */
export declare function countNameRules(): number;

export declare function deleteRoute(route: SystemRoute): void;

/** The SIDs of a local group and of its members; none if there is no such group. */
export declare function groupSids(name: string): Array<string>;

/** Known from the moment an adapter is made, which is before it is listed. */
export declare function interfaceIndex(name: string): number | null;

export declare function isElevated(): boolean;

/** Whether it forwards or has weak host sends. A socket on its address then follows any route, even into the tunnel. */
export declare function isWeakHost(index: number): boolean;

export declare function listAdapters(): Array<Adapter>;

export declare function listRoutes(): Array<SystemRoute>;

/** For the life of the process. Fails if the name is taken. */
export declare function listenOnPipe(path: string, sddl: string, onConnection: (arg: PipeConnection) => void): void;

/** Makes a folder that has this security descriptor from its first moment. One that exists is left as it is. */
export declare function makeFolder(path: string, sddl: string): void;

export declare function openFlowSocket(
  local: SocketAddress,
  target: SocketAddress | undefined | null,
  mayFragment: boolean,
): BoundSocket;

/** A socket that reaches `peer` outside the tunnel. The caller owns the descriptor. */
export declare function openOuterSocket(stream: boolean, peer: string, mark: number): number;

/** Node cannot adopt a socket here, so it binds its own to this. The address keeps it on the uplink (strong host model). */
export declare function outerLocalEnd(stream: boolean, peer: string, mark: number): LocalEnd;

/** `ports` holds pairs of first and last port. */
export declare function packetRule(
  ranges: ExternalObject<'SharedRanges'>,
  protocol: number,
  ports: Array<number>,
): ExternalObject<'NativeRule'>;

/** Who is at the other end of a Unix socket. */
export declare function peerCredentials(descriptor: number): PeerCredentials;

/** The SID of the account that wrote what was last read from the pipe. */
export declare function pipeCaller(handle: number): string;

/** Whom this process runs as, with their domain. */
export declare function processAccount(): string | null;

/** Null if there is no such service. */
export declare function queryService(name: string): ServiceReport | null;

/** Takes sorted, disjoint ranges of 33 bytes each: the family, then both ends as 128-bit numbers. */
export declare function rangeSet(packed: Uint8Array): ExternalObject<'SharedRanges'>;

/** Returns only with an error. */
export declare function replaceProcess(program: string, args: Array<string>): never;

/** Until this the service counts as starting, and is sent no request to stop. */
export declare function reportServiceRunning(): void;

/** After a failure the service is started again, as it is when its process ends without this. */
export declare function reportServiceStopped(hasFailed: boolean): void;

/** `on_stop` is also called at once if the process was not started as a service. */
export declare function runAsService(name: string, onStop: (arg: boolean) => void): void;

/** Who is signed in to this process's desktop, with their domain. Null in the session of services. */
export declare function sessionAccount(): string | null;

/** False if another adapter has the address, which even one that is unplugged may. */
export declare function setAddress(index: number, address: string, present: boolean): boolean;

/** The device's name is never registered in DNS. */
export declare function setDeviceDns(family: number, servers: Array<string>, search: Array<string>): void;

/** Replaces ours in one transaction. The first that matches decides; none removes the sublayer too. */
export declare function setFilters(filters: Array<Filter>): void;

/** One rule for each list of names, in the local table and, where Group Policy has one, in that too. */
export declare function setNamePolicy(rules: Array<Array<string>>, servers: Array<string>): void;

/** A marked socket is bound to the interface of the first of these that holds its peer. */
export declare function setUplinkRoutes(routes: Array<SystemRoute>): void;

/** False if the adapter does not have this family, or not yet. */
export declare function tuneInterface(index: number, family: number, mtu: number): boolean;

export declare function verifyClient(chain: Array<Buffer>, roots: Array<Buffer>): CertificateFault | null;

/** The verification that QUIC handshakes use, for other transports. Null means trusted. */
export declare function verifyServer(chain: Array<Buffer>, serverName: string, trust: Trust): CertificateFault | null;

/** Watches for the life of the process, which it does not prolong. */
export declare function watchRoutes(onChange: () => void): void;
