import { createServer } from 'node:http';
import { connect as connectTcp } from 'node:net';
import { describe, expect, test } from 'vitest';
import { MasqueError } from '../../common/errors.ts';
import { parseIp } from '../../common/net/ip.ts';
import { proxyStatus } from '../../protocol/http/proxy-status.ts';
import { connect, expectTraffic, profileFor, record, startEngine, startProxy } from '../lab/loopback/loopback.ts';
import { eventually } from '../lab/eventually.ts';
import { startServer, urlAt, VERSIONS } from '../lab/loopback/loopback.ts';
import { listen, startRelay } from '../lab/loopback/relay.ts';

describe('auto', () => {
  test('uses HTTP/3 where it works, and asks for one tunnel only', async () => {
    const proxy = await startProxy();
    const path = await startRelay(proxy.port, { holdTcp: true });
    expect(await connect(path.url)).toMatchObject({ transport: 'h3' });
    expect(proxy.requests.length).toBe(1);
  });

  test('falls back to HTTP/2 where UDP is dropped, and HTTP/3 can follow with the same resume value', async () => {
    const proxy = await startProxy();
    const path = await startRelay(proxy.port, { maxUdp: 0 });
    const options = { engine: startEngine(), resume: 'the-same-random-value' };
    const first = await connect(path.url, {}, options);
    expect(first.transport).not.toBe('h3');
    await expectTraffic(first, proxy);

    path.maxUdp = Infinity;
    const second = await connect(path.url, {}, { ...options, transport: 'h3' });
    first.close();
    await expectTraffic(second, proxy);
    expect(proxy.links.map(({ asked }) => asked.resume)).toEqual([options.resume, options.resume]);
  });

  test('gives a tunnel over TCP where QUIC cannot carry 1280 bytes, and h3 alone says why not', async () => {
    const proxy = await startProxy();
    const path = await startRelay(proxy.port, { maxUdp: 1280 });
    const link = await connect(path.url);
    expect(link.transport).not.toBe('h3');
    await expectTraffic(link, proxy);
    // Looking for HTTP/3 again asks for no tunnel, which would take over the addresses of the one that works.
    const asked = proxy.requests.length;
    await expect(connect(path.url, {}, { transport: 'h3' })).rejects.toMatchObject({ code: 'mtu_too_small' });
    expect(proxy.requests.length).toBe(asked);
  });

  test('finds that a path of 1350 bytes has room for HTTP/3', async () => {
    const proxy = await startProxy();
    const path = await startRelay(proxy.port, { maxUdp: 1350 - 28 });
    await expectTraffic(await connect(path.url, {}, { transport: 'h3' }), proxy);
  });

  test.each(['h2', 'h1'])('finds a proxy that speaks only %s', async (version) => {
    const path = await startRelay((await startProxy({ versions: [version] })).port, { maxUdp: 0 });
    expect(await connect(path.url)).toMatchObject({ transport: version });
  });

  test('does not try a refused credential again in another way', async () => {
    const server = await startServer((request) => request.respond(401));
    await expect(connect(server.url)).rejects.toMatchObject({ code: 'auth_refused' });
    expect(server.requests.length).toBe(1);
  });
});

describe('failover', () => {
  test('goes on to the next URL past a silent one and a busy one', async () => {
    const proxy = await startProxy();
    const silent = await startRelay(proxy.port, { maxUdp: 0, holdTcp: true });
    const busy = await startServer((request) => request.respond(503));
    expect(await connect([silent.url, busy.url, proxy.url])).toMatchObject({ url: proxy.url });
  });

  test.each(VERSIONS)('goes on to the next address of a name on %s', async (transport) => {
    const proxy = await startProxy();
    const resolve = async () => ['127.0.0.2', '::1', '127.0.0.1'].map(parseIp);
    const link = await connect(urlAt(proxy.port, 'proxy.test'), { transport }, { resolve });
    expect(link.peer.address).toBe('127.0.0.1');
    expect(proxy.requests[0].authority).toBe(`proxy.test:${proxy.port}`);
  });

  test('reports the failure that says most', async () => {
    const refusing = await startServer((request) => request.respond(401));
    const resolve = () => Promise.reject(new MasqueError('name_not_resolved', 'No such name.'));
    const unknown = urlAt(443, 'nowhere.test');
    await expect(connect(unknown, {}, { resolve })).rejects.toMatchObject({ code: 'name_not_resolved' });
    await expect(connect([unknown, refusing.url], {}, { resolve })).rejects.toMatchObject({ code: 'auth_refused' });
  });

  test('an abort ends the dial with what it has learnt, and leaves no connection', async () => {
    const path = await startRelay((await startProxy()).port, { maxUdp: 0, holdTcp: true });
    const [engine, abort] = [startEngine(), new AbortController()];
    const dialling = connect(path.url, {}, { engine, signal: abort.signal });
    await eventually(() => path.tcpConnections).toBeGreaterThan(0);
    abort.abort();
    await expect(dialling).rejects.toMatchObject({ code: 'proxy_unreachable' });
    await eventually(() => engine.stats().connections).toBe(0);
  });

  test('an abort does nothing to a link that the dial has returned', async () => {
    const proxy = await startProxy();
    const abort = new AbortController();
    const link = await connect(proxy.url, {}, { signal: abort.signal });
    abort.abort();
    await expectTraffic(link, proxy);
  });
});

test.each([
  [429, 1],
  [503, 3],
])('after a %i, auto has sent its credential %i times', async (status, times) => {
  const server = await startServer((request) => request.respond(status, { 'retry-after': '60' }));
  await expect(connect(server.url)).rejects.toMatchObject({ code: 'proxy_busy', waitMs: 60_000 });
  expect(server.requests).toHaveLength(times);
});

describe.each(VERSIONS)('a response on %s', (transport) => {
  test.each([
    [401, {}, 'auth_refused', 'credentials'],
    [404, {}, 'not_a_proxy', '404'],
    [302, { location: 'https://elsewhere.test/' }, 'not_a_proxy', '302'],
    [200, { 'content-type': 'text/html' }, 'not_a_proxy', '200'],
    [204, {}, 'not_a_proxy', '204'],
    [429, {}, 'proxy_busy', 'later'],
    [502, proxyStatus('dns_error', 'no such\nname'), 'proxy_refused', 'dns_error: no such?name'],
    [403, proxyStatus('destination_ip_prohibited'), 'proxy_refused', 'destination_ip_prohibited'],
  ])('of %i that opens no tunnel fails with its own cause', async (status, headers, code, words) => {
    const server = await startServer((request) => request.respond(status, headers));
    const error = await connect(server.url, { transport }).catch((failure) => failure);
    expect(error).toMatchObject({ code, message: expect.stringContaining(words) });
    await eventually(() => server.requests[0].signal.aborted).toBe(true);
  });

  test('that refuses every address fails with no_address', async () => {
    const proxy = await startProxy({ addressesFor: () => [] });
    await expect(connect(proxy.url, { transport })).rejects.toMatchObject({ code: 'no_address' });
  });
});

describe.each(['h2', 'h1'])('over TCP on %s', (transport) => {
  async function startHttpProxy() {
    const server = createServer();
    const requests = record(server, 'connect');
    server.on('connect', ({ url, headers }, client) => {
      if (headers['proxy-authorization'] !== `Basic ${btoa('me:p@ss')}`) return client.end('HTTP/1.1 407 No\r\n\r\n');
      const far = connectTcp(url.split(':')[1], '127.0.0.1', () => client.write('HTTP/1.1 200 OK\r\n\r\n'));
      client.pipe(far.on('error', () => {})).pipe(client);
    });
    return { requests, port: await listen(server) };
  }

  test('a tunnel goes through an HTTP proxy, which resolves the name', async () => {
    const [proxy, via] = [await startProxy(), await startHttpProxy()];
    const url = urlAt(proxy.port, 'proxy.test');
    const through = (password) =>
      connect(
        url,
        { transport, httpProxy: `http://me:${password}@127.0.0.1:${via.port}` },
        { resolve: async () => [] },
      );
    const link = await through('p%40ss');
    await expectTraffic(link, proxy);
    expect(via.requests.map((request) => request.url)).toEqual([`proxy.test:${proxy.port}`]);
    expect(link.peer.port).toBe(via.port);

    const error = await through('wrong-secret').catch((failure) => failure);
    expect(error).toMatchObject({ code: 'proxy_refused', message: expect.stringContaining('407') });
    expect(error.message).not.toContain('wrong-secret');
  });

  test('a silent proxy is noticed, and so is its return', async () => {
    const proxy = await startProxy();
    const path = await startRelay(proxy.port);
    const link = await connect(path.url, { transport });
    const [stalled, resumed] = [record(link, 'stalled'), record(link, 'resumed')];
    path.holdTcp(true);
    await eventually(() => link.probe() ?? stalled.length).toBe(1);
    expect(resumed).toEqual([]);
    path.holdTcp(false);
    await eventually(() => resumed.length).toBe(1);
  });

  test('a closed port is named as the cause', async () => {
    const proxy = await startProxy();
    proxy.close();
    const failure = { code: 'proxy_unreachable', message: expect.stringContaining('nothing is listening') };
    await expect(connect(proxy.url, { transport })).rejects.toMatchObject(failure);
  });
});

test('a transport that the dialect lacks is refused', async () => {
  await expect(connect((await startProxy()).url, { transport: 'h1', dialect: 'warp' })).rejects.toMatchObject({
    code: 'unsupported',
  });
});

test.each([
  '',
  '/{+target}',
  '/{#target}',
  '/x{.target}',
  '/x{/target}',
  '/x{;target}',
  '/{target*}',
  '/a b',
  '/é',
  '{target}/',
])('a URL that ends in "%s" breaks the rules for templates, and is never dialled', async (rest) => {
  const proxy = await startProxy();
  const profile = { ...profileFor(proxy.url), url: `https://127.0.0.1:${proxy.port}${rest}` };
  await expect(connect(proxy.url, {}, { profile })).rejects.toMatchObject({ code: 'invalid_profile' });
  expect(proxy.requests).toEqual([]);
});
