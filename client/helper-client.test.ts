import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { basename, join } from 'node:path';
import { createInterface } from 'node:readline';
import { afterEach, beforeEach, expect, it, onTestFinished } from 'vitest';
import { DISCONNECTED } from '../common/app/status.ts';
import { HelperClient } from './helper-client.ts';
import { setPersistence } from './persistence.ts';

let dir, path, server;
beforeEach(() => {
  dir = mkdtempSync(join(tmpdir(), 'masque-client-'));
  path = process.platform === 'win32' ? `\\\\.\\pipe\\${basename(dir)}` : join(dir, 'helper.sock');
});
afterEach(() => {
  server?.close();
  rmSync(dir, { recursive: true });
});

/** A helper that answers each request but hello with the messages that `answer` gives. */
async function connectTo(answer, contract = 1) {
  server = createServer((socket) => {
    createInterface({ input: socket })
      .on('error', () => {})
      .on('line', (line) => {
        const { id, method } = JSON.parse(line);
        const hello = [{ id, result: { contract, version: '9', mayControl: true } }];
        socket.write((method === 'hello' ? hello : answer(id, socket)).map((m) => `${JSON.stringify(m)}\n`).join(''));
      });
  }).listen(path);
  await once(server, 'listening');
  return HelperClient.connect(path);
}

it('says how to start a helper that is not running', async () => {
  await expect(HelperClient.connect(path)).rejects.toThrow(/not running.*masque helper/);
});

it('says that a helper of this contract is too old to connect at boot', async () => {
  const helper = await connectTo(() => []);
  expect(() => setPersistence(helper, 'Office', true)).toThrow(/too old.*Upgrade/);
  helper.close();
});

it('refuses an older helper', async () => {
  await expect(connectTo(() => [], 0)).rejects.toMatchObject({ code: 'helper_outdated' });
});

it('gives a reply before the events that follow it, and skips what a newer helper adds', async () => {
  const client = await connectTo((id) => [
    { id, result: { ...DISCONNECTED, future: 1 } },
    { event: 'future', data: 1 },
    { event: 'status', data: { ...DISCONNECTED, state: 'connecting' } },
  ]);
  expect(await client.call('watch', {})).toEqual(DISCONNECTED);
  expect(await once(client, 'status')).toMatchObject([{ state: 'connecting' }]);
  client.close();
});

it.each([
  ['permission_denied', (id) => [{ id, error: { code: 'permission_denied', message: 'No.' } }]],
  ['internal', (id) => [{ id, error: { code: 'from_the_future', message: 'No.' } }]],
  ['helper_outdated', (id) => [{ id, result: 'another shape' }]],
  ['helper_unavailable', (_, socket) => (socket.destroy(), [])],
])('rejects a call with %s', async (code, answer) => {
  const client = await connectTo(answer);
  await expect(client.call('down', {})).rejects.toMatchObject({ code });
  client.close();
});

it.each([
  ['linux', /with `sudo masque helper`, or as a service with `sudo masque helper install`\.$/],
  ['win32', /with `masque helper`, or as a service with `masque helper install`\. Use a terminal opened as an admin/],
])('says how to start the helper on %s', async (platform, advice) => {
  const real = process.platform;
  onTestFinished(() => void Object.defineProperty(process, 'platform', { value: real }));
  const connecting = HelperClient.connect(path);
  Object.defineProperty(process, 'platform', { value: platform });
  await expect(connecting).rejects.toThrow(advice);
});
