// The rules of HTTP/3 and HTTP Datagrams, against scripted peers on a second QUIC stack.
import { describe, expect, test } from 'vitest';
import { ERROR, SETTING } from '../../protocol/http3/codes.ts';
import { LIMITS } from '../../protocol/limits.ts';
import { tlvHeader } from '../../protocol/wire/tlv.ts';
import { ASSIGN_V4, capsule, controlOf, controlStream, dataFrame, frame } from '../peers/scripted-http3.ts';
import { headersFrame, IP_REQUEST, scriptedClient, scriptedProxy, settingsFrame } from '../peers/scripted-http3.ts';
import { CLIENT, connect, hex, packet, record, SITE, startProxy, startServer } from '../lab/loopback/loopback.ts';
import { eventually } from '../lab/eventually.ts';

const h3 = { transport: 'h3' };
const DATAGRAM_ERROR = 0x33;
const FRAME_ENCODING_ERROR = 0x07;
const SETTINGS = settingsFrame(0x08, 1, 0x33, 1);
const assigning = { onRequest: (exchange) => exchange.send(ASSIGN_V4) };

async function openTunnel(options = {}) {
  const proxy = await startProxy();
  const client = await scriptedClient(proxy.port, options);
  const exchange = client.request();
  await eventually(() => exchange.capsules().length).toBe(2);
  return { proxy, client, exchange };
}

test('both ends announce HTTP Datagrams, a header limit and a reserved setting', async () => {
  const { client } = await openTunnel();
  const scripted = await scriptedProxy(assigning);
  await connect(scripted.url, h3);
  await eventually(() => controlOf(scripted.peers[0], 2).frames.length).toBe(2);
  await eventually(() => controlOf(client, 3).settings[0x08]).toBe(1);
  for (const { settings } of [controlOf(client, 3), controlOf(scripted.peers[0], 2)]) {
    expect(settings).toMatchObject({ 0x33: 1, 0x06: LIMITS.headerBytes });
    expect(Object.keys(settings).filter((id) => id > 0x1000 && (id - 0x21) % 0x1f === 0).length).toBe(1);
  }
  expect(client.quic.stats().peerMaxDatagramFrameSize).toBe(65_535);
});

test('only a client announces timestamps, and only one that did is sent any', async () => {
  const scripted = await scriptedProxy(assigning);
  await connect(scripted.url, h3);
  await eventually(() => controlOf(scripted.peers[0], 2).settings[SETTING.timestamps]).toBe(1);
  const { proxy, client } = await openTunnel();
  expect(controlOf(client, 3).settings).not.toHaveProperty([SETTING.timestamps]);
  // This QUIC stack does not know the frame, and so hangs up on the first.
  const ownError = ({ quic }) => quic.localError()?.errorCode;
  const boaster = await scriptedClient(proxy.port, { control: controlStream(settingsFrame(SETTING.timestamps, 1)) });
  await eventually(() => ownError(boaster)).toBe(FRAME_ENCODING_ERROR);
  expect([client, scripted.peers[0]].map(ownError)).toEqual([undefined, undefined]);
});

describe.each([
  ['starts without SETTINGS', [frame(7, hex('00'))], ERROR.missingSettings],
  ['has SETTINGS twice', [SETTINGS, SETTINGS], ERROR.frameUnexpected],
  ['repeats a setting', [settingsFrame(0x33, 1, 0x33, 1)], ERROR.settings],
  ['has a setting of HTTP/2', [settingsFrame(0x02, 0)], ERROR.settings],
  ['sets H3_DATAGRAM to 2', [settingsFrame(0x33, 2)], ERROR.settings],
  ['has a setting without a value', [settingsFrame(0x33)], ERROR.frame],
  ['has DATA', [SETTINGS, dataFrame()], ERROR.frameUnexpected],
  ['has a GOAWAY that grows', [SETTINGS, frame(7, hex('04')), frame(7, hex('08'))], ERROR.id],
  ['never stops', [SETTINGS, frame(0x21, Buffer.alloc(4 * LIMITS.controlBytes.burst))], ERROR.excessiveLoad],
  ['announces a huge frame', [tlvHeader(4, 2 ** 40)], ERROR.excessiveLoad],
])('a control stream that %s', (_, frames, code) => {
  const control = controlStream(...frames);

  test('closes the connection at the server', async () => {
    const client = await scriptedClient((await startProxy()).port, { control });
    await eventually(() => client.closeCode).toBe(code);
  });

  test('closes the connection at the client', async () => {
    const proxy = await scriptedProxy({ control });
    await expect(connect(proxy.url, h3)).rejects.toMatchObject({ code: 'protocol_error' });
    await eventually(() => proxy.peers[0].closeCode).toBe(code);
  });
});

test.each([
  ['the end of the control stream', ({ client }) => client.write(2, hex(''), true), ERROR.closedCriticalStream],
  ['a second control stream', ({ client }) => client.write(6, controlStream(SETTINGS)), ERROR.streamCreation],
  ['a push stream', ({ client }) => client.write(6, hex('01 00')), ERROR.streamCreation],
  ['a dynamic table', ({ client }) => client.write(6, hex('02 3fe11f')), ERROR.qpackEncoderStream],
  ['a dynamic reference', ({ client }) => client.open().write(frame(1, hex('0000 80'))), ERROR.qpackDecompression],
  ['DATA before HEADERS', ({ client }) => client.open().write(dataFrame()), ERROR.frameUnexpected],
  ['HEADERS inside a tunnel', ({ exchange }) => exchange.write(headersFrame({})), ERROR.frameUnexpected],
  ['half a frame', ({ exchange }) => exchange.write(hex('00 05 17'), true), ERROR.frame],
  ['a datagram too short for a stream ID', ({ client }) => client.sendDatagram(hex('40')), DATAGRAM_ERROR],
  [
    'a datagram for an impossible stream',
    ({ client }) => client.sendDatagram(hex('d000000000000000 00')),
    DATAGRAM_ERROR,
  ],
])('%s is a connection error', async (_, misbehave, code) => {
  const tunnel = await openTunnel();
  misbehave(tunnel);
  await eventually(() => tunnel.client.closeCode).toBe(code);
  await eventually(() => tunnel.proxy.links[0].closes.length).toBe(1);
});

const { ':path': _path, ...withoutPath } = IP_REQUEST;
test.each([
  ['no :path', withoutPath, ERROR.message],
  ['an empty :scheme', { ...IP_REQUEST, ':scheme': '' }, ERROR.message],
  [':protocol on a GET', { ...IP_REQUEST, ':method': 'GET' }, ERROR.message],
  ['a pseudo-field after the others', { ...withoutPath, ':path': _path }, ERROR.message],
  ['a name in upper case', { ...IP_REQUEST, Host: 'proxy.test' }, ERROR.message],
  ['a line break in a value', { ...IP_REQUEST, note: 'a\r\nb' }, ERROR.message],
  ['Transfer-Encoding', { ...IP_REQUEST, 'transfer-encoding': 'chunked' }, ERROR.message],
  ['too many bytes of header', { ...IP_REQUEST, note: 'a'.repeat(LIMITS.headerBytes) }, ERROR.excessiveLoad],
])('a request with %s is reset, and its neighbour goes on', async (_, fields, code) => {
  const { proxy, client } = await openTunnel();
  const { stream } = client.request(fields);
  await eventually(() => stream.resetCode).toBe(code);
  expect(proxy.requests.length).toBe(1);
  expect(proxy.links[0].closes).toEqual([]);
});

test('a request may start with a few reserved frames, and not with a flood of them', async () => {
  const client = await scriptedClient((await startProxy()).port);
  const [few, flood] = [LIMITS.framesBeforeTunnel - 1, LIMITS.framesBeforeTunnel].map((count) => {
    const exchange = client.open();
    exchange.write(Buffer.concat([...Array(count).fill(frame(0x21)), headersFrame(IP_REQUEST)]));
    return exchange;
  });
  await eventually(() => [few.head()?.[':status'], flood.stream.resetCode]).toEqual(['200', ERROR.excessiveLoad]);
});

test('a malformed capsule resets the stream with H3_MESSAGE_ERROR, at either end', async () => {
  const malformed = capsule(3, '04 00000002 00000001 00');
  const { exchange } = await openTunnel();
  exchange.send(malformed);
  await eventually(() => exchange.stream.resetCode).toBe(ERROR.message);

  const proxy = await scriptedProxy({ onRequest: (tunnel) => tunnel.send(malformed) });
  await expect(connect(proxy.url, h3)).rejects.toMatchObject({ code: 'protocol_error' });
  await eventually(() => proxy.exchanges[0].stream.resetCode).toBe(ERROR.message);
});

test('datagrams for an unknown context or stream are dropped, and the tunnel goes on', async () => {
  const { proxy, client, exchange } = await openTunnel();
  const [stray, good] = [packet(CLIENT[4], SITE[4]), packet(CLIENT[4], SITE[4])];
  exchange.sendPacket(stray, 2);
  client.sendDatagram(Buffer.concat([hex('05 00'), stray]));
  exchange.sendPacket(good);
  await eventually(() => proxy.engine.received).toEqual([good]);
});

test('no datagram passes either way once the stream has closed', async () => {
  const { proxy, client, exchange } = await openTunnel();
  exchange.end();
  await eventually(() => exchange.stream.ended).toBe(true);
  exchange.sendPacket(packet(CLIENT[4], SITE[4]));
  proxy.engine.inject(packet(SITE[4], CLIENT[4]));
  await eventually(() => Object.values(proxy.engine.stats().drops).reduce((sum, count) => sum + count, 0)).toBe(2);
  expect(client.datagrams).toEqual([]);
  expect(proxy.engine.stats().packetsReceived).toBe(0);
});

test.each([
  ['has not set H3_DATAGRAM', { control: controlStream(settingsFrame()) }],
  ['takes no QUIC datagrams', { datagrams: false }],
])('packets travel in capsules for a peer that %s', async (_, options) => {
  const { proxy, client, exchange } = await openTunnel(options);
  const [outward, inward] = [packet(SITE[6], CLIENT[6], 1280), packet(CLIENT[6], SITE[6], 1280)];
  proxy.engine.inject(outward);
  exchange.send(frame(0, hex('00'), inward));
  await eventually(() => exchange.capsules()[2]).toEqual({ type: 0, value: Buffer.concat([hex('00'), outward]) });
  await eventually(() => proxy.engine.received).toEqual([inward]);
  expect(client.datagrams).toEqual([]);
});

test('a draining server names the first request that it will not serve, and rejects it', async () => {
  const { proxy, client } = await openTunnel();
  proxy.drain();
  await eventually(() => controlOf(client, 3).frames.at(-1)).toEqual({ type: 7, value: hex('04') });
  const { stream } = client.request();
  await eventually(() => stream.resetCode).toBe(ERROR.requestRejected);
});

test("a client hears a second stack's GOAWAY", async () => {
  const proxy = await scriptedProxy(assigning);
  const draining = record(await connect(proxy.url, h3), 'draining');
  proxy.peers[0].write(3, frame(7, hex('04')));
  await eventually(() => draining.length).toBe(1);
});

test('a client sends no extended CONNECT to a server that has not enabled it', async () => {
  const proxy = await scriptedProxy({ ...assigning, control: controlStream(settingsFrame(0x33, 1)) });
  await expect(connect(proxy.url, h3)).rejects.toMatchObject({ code: 'not_a_proxy' });
  await eventually(() => proxy.peers[0].closeCode).toBe(ERROR.none);
  expect(proxy.exchanges).toEqual([]);
});

test.each([
  ['GET', 'x'.repeat(200_000)],
  ['HEAD', ''],
])('a visitor on HTTP/3 gets an ordinary response to %s', async (method, expected) => {
  const server = await startServer((request) => request.respond(200, { etag: '"1"' }, 'x'.repeat(200_000)));
  const exchange = (await scriptedClient(server.port)).open();
  exchange.write(
    headersFrame({ ':method': method, ':scheme': 'https', ':authority': 'proxy.test', ':path': '/' }),
    true,
  );
  await eventually(() => exchange.stream.ended).toBe(true);
  expect(exchange.head()).toEqual({ ':status': '200', date: expect.any(String), etag: '"1"' });
  expect(exchange.body().toString()).toBe(expected);
  await eventually(() => server.requests[0].signal.aborted).toBe(true);
});
