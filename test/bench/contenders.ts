// Each sets up its tunnel on a course, as well as we know how. Only ours also pays for NAT and a kill switch.
import { X509Certificate } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { createAuthority, issueClient, issueServer } from '../../proxy/certificates/authority.ts';
import { LabProxy, startHelper, up } from '../lab/masque/daemons.ts';
import { ROOT } from '../lab/lab.ts';
import { startGoClient, startGoProxy } from '../peers/connect-ip-go.ts';
import { GATEWAY, SITE_NETWORK } from './course.ts';

/** `config` is merged into the proxy's config.json. */
export async function startOurProxy(gateway, config = {}) {
  const proxy = new LabProxy(gateway);
  await proxy.command('init', '--host', GATEWAY);
  const path = join(proxy.dir, 'config.json');
  writeFileSync(path, JSON.stringify({ ...JSON.parse(readFileSync(path, 'utf8')), ...config }));
  const profile = await proxy.addUser('bench');
  return Object.assign(await proxy.start(), { profile });
}

/** `settings` are merged into the profile. */
export function masque(name, settings = {}, config = {}) {
  return {
    name,
    async start({ client, gateway }) {
      const [proxy, helper] = await Promise.all([startOurProxy(gateway, config), startHelper(client)]);
      const profile = { ...proxy.profile, transport: 'h3', ...settings };
      await up(client, profile);
      return { proxy, helper, profile };
    },
  };
}

export const ours = masque('Masque VPN');

export const bareLink = { name: 'bare link', start() {} };

export const wireguard = {
  name: 'wireguard-go',
  async start({ client, gateway }) {
    const end = async (host, address) => {
      const program = host.start(join(ROOT, 'dist/peers/wireguard'), ['-f', 'wg0']);
      // `wg` would remove a socket that does not listen yet, taking it for a stale one.
      await program.waitUntil('make its device', async () => (await host.sh('ss -xl')).includes('wg0.sock'));
      const key = join(host.dir, 'key');
      await host.sh(`umask 077; wg genkey >${key}; wg set wg0 listen-port 51820 private-key ${key}`);
      // The most that fits over IPv4, and more than its default.
      await host.ip(`address add ${address}/24 dev wg0`, 'link set wg0 mtu 1440 up');
      return (await host.sh('wg show wg0 public-key')).trim();
    };
    const [clientKey, gatewayKey] = await Promise.all([end(client, '10.9.0.2'), end(gateway, '10.9.0.1')]);
    await gateway.sh(`wg set wg0 peer ${clientKey} allowed-ips 10.9.0.2/32`);
    await client.sh(`wg set wg0 peer ${gatewayKey} allowed-ips 0.0.0.0/0 endpoint ${GATEWAY}:51820`);
    await client.ip(`route add ${SITE_NETWORK} dev wg0`);
  },
};

export const connectIpGo = {
  name: 'connect-ip-go',
  async start({ client, gateway }) {
    const offer = { url: `https://${GATEWAY}:443/vpn`, addresses: ['10.9.0.2/32'], routes: [SITE_NETWORK] };
    const proxy = await startGoProxy(gateway, offer);
    await startGoClient(client, proxy.profile, proxy.ca);
  },
};

export const openVpnTcp = {
  name: 'OpenVPN over TCP',
  async start({ client, gateway }) {
    const authority = await createAuthority();
    const [server, user] = [await issueServer(authority, [GATEWAY]), await issueClient(authority, 'bench', 1)];
    const end = (host, own, peer, options) => {
      const files = `--cert ${host.write('cert.pem', own.cert)} --key ${host.write('key.pem', own.key)}`;
      const common = `--dev tun --data-ciphers AES-128-GCM --tcp-queue-limit 256 --txqueuelen 1000 --verb 3`;
      const pin = `--peer-fingerprint ${new X509Certificate(peer.cert).fingerprint256}`;
      return host.start('openvpn', `${common} ${files} ${pin} ${options}`.split(' '));
    };
    const listening = '--proto tcp4-server --tls-server --dh none --ifconfig 10.9.0.1 10.9.0.2';
    await end(gateway, server, user, listening).waitForOutput('Listening');
    const calling = `--proto tcp4-client --tls-client --remote ${GATEWAY} --ifconfig 10.9.0.2 10.9.0.1`;
    await end(client, user, server, calling).waitForOutput('Initialization Sequence Completed');
    await client.ip(`route add ${SITE_NETWORK} via 10.9.0.1`);
  },
};
