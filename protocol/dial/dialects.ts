// Proxies that depart from RFC 9484 in ways that a client cannot detect, so that the profile has to name them.
import { EVERYTHING } from '../../common/net/ip-range.ts';
import { parseIp } from '../../common/net/ip.ts';
import type { Profile } from '../../common/profile/profile.ts';
import { WARP_DNS, WARP_MTU } from '../../common/profile/warp.ts';
import { DATAGRAM_CAPSULE } from '../capsules/capsule.ts';
import { SETTING } from '../http3/codes.ts';
import { tlvHeader, TlvParser } from '../wire/tlv.ts';
import { CAPSULE_PROTOCOL } from '../http/tunnel-stream.ts';
import type { Dialect } from '../client/dialect.ts';

const standard: Dialect = {
  versions: ['h3', 'h2', 'h1'],
  http3Settings: [SETTING.datagram, SETTING.timestamps],
  announcesConnect: true,
};

const CONTEXT_ZERO = Buffer.of(0);

function mapDatagrams(capsules: Buffer, change: (payload: Buffer) => Buffer): Buffer {
  const parts: Buffer[] = [];
  const whole = (payload: Buffer) => {
    const changed = change(payload);
    parts.push(tlvHeader(DATAGRAM_CAPSULE, changed.length), changed);
  };
  const parser = new TlvParser(() => ({ whole }));
  while (capsules.length > 0) capsules = parser.read(capsules);
  return Buffer.concat(parts);
}

/** Cloudflare WARP, as usque speaks it. */
const warp: Dialect = {
  ...standard,
  versions: ['h3', 'h2'],
  http3Settings: [SETTING.datagram, SETTING.draftDatagram],
  connectionIdLength: 20,
  announcesConnect: false,
  plainHttp2Connect: true,
  http2Framing: {
    outgoing: (capsules) => mapDatagrams(capsules, (payload) => payload.subarray(CONTEXT_ZERO.length)),
    incoming: (capsules) => mapDatagrams(capsules, (packet) => Buffer.concat([CONTEXT_ZERO, packet])),
  },
  rewrite: (_request, version) => ({
    protocol: 'cf-connect-ip',
    path: '/',
    ...(version === 'h2'
      ? {
          authority: 'cloudflareaccess.com:443',
          headers: { 'cf-connect-proto': 'cf-connect-ip', 'pq-enabled': 'false' },
        }
      : { authority: 'cloudflareaccess.com', headers: CAPSULE_PROTOCOL }),
  }),
  fixedRoutes: EVERYTHING.map((range) => ({ ...range, protocol: 0 })),
  fixedDns: WARP_DNS.flatMap((server) => parseIp(server) ?? []),
  mtu: WARP_MTU,
};

const mqvpn: Dialect = {
  ...standard,
  assignsHostBits: true,
  capsulePerFamily: true,
  sniForAddress: 'host.invalid',
  // Its QUIC stack, xquic, can misread one-byte packet numbers on multipath, and ours has no way to send longer ones.
  singlePath: true,
  refusesByClosing: true,
};

export const DIALECTS: Record<Profile['dialect'], Dialect> = { standard, warp, mqvpn };
