import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, it, onTestFinished } from 'vitest';
import { MESSAGE_LIMITS } from '../../helper/socket/control-connection.ts';
import { CONNECTION_LIMITS } from '../../helper/socket/control-socket.ts';
import { SITE } from '../lab/network/topology.ts';
import { ping } from '../lab/network/traffic.ts';
import { VpnLab } from '../lab/vpn-lab.ts';

const [STRANGER, MEMBER, OWNER, GROUP] = [61001, 61002, 61003, 61000];
let vpn, slow;

/** A raw connection; `ended` gives every message that came before it closed. */
function raw() {
  const socket = connect(vpn.client.env.MASQUE_SOCKET).on('error', () => {});
  let text = '';
  socket.setEncoding('utf8').on('data', (chunk) => (text += chunk));
  const closed = new Promise((resolve) => socket.once('close', resolve));
  return {
    socket,
    ended: closed.then(() =>
      text
        .split('\n')
        .filter(Boolean)
        .map((line) => JSON.parse(line)),
    ),
  };
}

function exchange(text) {
  const { socket, ended } = raw();
  socket.end(text);
  return ended;
}

async function restartConnected() {
  await vpn.helper.stop();
  await vpn.startHelper({ args: ['--owner', OWNER] });
  await vpn.up();
}

beforeAll(async () => {
  vpn = await VpnLab.start();
  const groups = vpn.client.write('group', `root:x:0:\nmasque:x:${GROUP}:no-such-account,nobody\n`);
  await vpn.client.sh(`mount --bind ${groups} /etc/group`);
  await restartConnected();
  // Begun now, so that its time runs out while the other tests do.
  slow = raw();
  slow.socket.write('{"v":1,');
});
afterAll(() => vpn?.close());

// A user namespace of an ordinary account has no second account; helper/socket/requests.test.ts covers the rule there.
if (process.getuid() === 0)
  describe('another account', () => {
    async function callAs(uid, groups, ...requests) {
      const args = [uid, groups, requests].map((value) => JSON.stringify(value));
      return JSON.parse(
        (await vpn.client.startNode(new URL('../lab/programs/helper-caller.js', import.meta.url), args).exited).stdout,
      );
    }
    const outcomes = (answers) => answers.map(({ error }) => error?.code ?? 'ok');

    it('sees the status, and can neither change anything nor read a secret', async () => {
      const reading = await callAs(STRANGER, [], { method: 'hello' }, { method: 'status' }, { method: 'settings' });
      expect(reading.map(({ result }) => result)).toMatchObject([
        { mayControl: false },
        { state: 'connected' },
        { lockdown: false },
      ]);
      const changing = await callAs(
        STRANGER,
        [],
        { method: 'down' },
        { method: 'up', params: { profile: vpn.profile({ name: 'Other' }) } },
        { method: 'settings', params: { lockdown: true } },
        { method: 'pause', params: { seconds: 60 } },
        ...['logs', 'doctor'].map((method) => ({ method })),
      );
      expect(new Set(outcomes(changing))).toEqual(new Set(['permission_denied']));
      expect(await vpn.status()).toMatchObject({ state: 'connected', lockdown: false, profile: vpn.profile().name });
      expect(JSON.stringify(reading)).not.toContain(vpn.issued.auth.token);
    });

    it.each([
      ['in the group', MEMBER, [GROUP]],
      ['that joined the group after it logged in', 65534, []],
      ['named with --owner', OWNER, []],
    ])('%s may disconnect, and still reads no secret', async (_, uid, groups) => {
      const answers = await callAs(uid, groups, ...['status', 'logs', 'doctor', 'down'].map((method) => ({ method })));
      expect(outcomes(answers)).toEqual(['ok', 'ok', 'ok', 'ok']);
      expect(JSON.stringify(answers)).not.toContain(vpn.issued.auth.token);
      expect(await vpn.status()).toMatchObject({ state: 'disconnected' });
      await vpn.up();
    });

    describe('that may control the helper', () => {
      const ask = async (uid, method, params = {}) => (await callAs(uid, [GROUP], { method, params }))[0];
      const signInOf = async (uid, params) =>
        (await ask(uid, 'doctor', params)).result.find(({ check }) => check === 'Sign-in').outcome;
      afterAll(async () => {
        await vpn.call('down');
        await vpn.up();
      });

      it("checks the running tunnel, but has no other use of another's sign-in", async () => {
        const issuer = { issuer: 'https://127.0.0.1:1', clientId: 'masque' };
        const profile = vpn.profile({ name: 'Work', auth: { type: 'oidc', ...issuer } });
        const [renewAt, { token }] = [Date.now() + 3_600_000, vpn.issued.auth];
        const signIn = () => ({ ...issuer, id: randomUUID(), refreshes: 0, token, renewAt, expiresAt: renewAt });
        await ask(OWNER, 'up', { profile, signIn: signIn() });
        expect([await signInOf(OWNER), await signInOf(MEMBER)]).toEqual(['ok', 'ok']);
        await ask(MEMBER, 'up', { profile, signIn: signIn() });
        expect((await ask(MEMBER, 'persist', { name: 'Work', on: true })).result.persist).toMatchObject({
          uid: MEMBER,
        });
        await ask(MEMBER, 'down');
        expect([await signInOf(OWNER, { profile }), await signInOf(MEMBER, { profile })]).toEqual(['failed', 'ok']);
      });
    });
  });

it('keeps no secret on disk, and its files from other accounts', () => {
  const folder = join(vpn.client.dir, 'state');
  const files = readdirSync(folder).map((name) => join(folder, name));
  expect(files.length).toBeGreaterThan(0);
  for (const file of files) {
    expect(readFileSync(file, 'utf8')).not.toContain(vpn.issued.auth.token);
    expect(statSync(file).mode & 0o077).toBe(0);
  }
});

it('refuses each malformed request, and answers the next', async () => {
  const request = (fields) => JSON.stringify({ v: 1, id: 1, method: 'status', ...fields });
  const lines = [
    'nonsense',
    '['.repeat(50_000),
    request({ method: 'constructor' }),
    request({ params: { extra: 1 } }),
    request({ v: 2 }),
    request(),
  ];
  const answers = await exchange(`${lines.join('\n')}\n`);
  expect(answers.map(({ error }) => error?.code)).toEqual([
    ...Array(4).fill('bad_request'),
    'helper_outdated',
    undefined,
  ]);
});

it('hangs up on an oversized request', async () => {
  const { socket, ended } = raw();
  socket.write(Buffer.alloc(MESSAGE_LIMITS.bytes + 1, 'x'));
  expect(await ended).toMatchObject([{ id: null, error: { code: 'bad_request' } }]);
});

it('serves others while one caller asks without ever reading', async () => {
  const deaf = connect(vpn.client.env.MASQUE_SOCKET).pause();
  deaf.write('{"v":1,"id":1,"method":"status"}\n'.repeat(50_000));
  expect(await ping(vpn.client, SITE[4])).toBe(true);
  expect(await vpn.status()).toMatchObject({ state: 'connected' });
  expect(deaf.writableLength).toBeGreaterThan(0);
  deaf.destroy();
});

it("limits one account's connections", async () => {
  const callers = [];
  for (let n = 0; n < CONNECTION_LIMITS.controller; n++) {
    callers.push(raw());
    await once(callers.at(-1).socket, 'connect');
  }
  expect(await raw().ended).toMatchObject([{ error: { code: 'helper_unavailable' } }]);
  await Promise.all(callers.map(({ socket, ended }) => socket.end() && ended));
  expect(await exchange('{"v":1,"id":1,"method":"hello"}\n')).toMatchObject([{ result: { mayControl: true } }]);
});

it('leaves a running helper alone when a second is started', async () => {
  const second = await vpn.client.masque('helper', '--state-dir', join(vpn.client.dir, 'state'));
  expect(second).toMatchObject({ code: 1, stderr: expect.stringContaining('another helper is running') });
  expect(await ping(vpn.client, SITE[4])).toBe(true);
});

it('sends a phrase beside each English text, and the command prints none', async () => {
  onTestFinished(() => vpn.up());
  await vpn.down();
  const proxy = `${new URL(vpn.issued.url).hostname}:443`;
  const refused = await vpn.up({ auth: { type: 'bearer', token: 'hunter2' } }).catch((error) => error);
  const english = `The proxy at ${proxy} refused the credentials (401). Check them, or ask its administrator for a new profile.`;
  const phrase = { id: 'refusal.credentials', values: { proxy, answer: 401 }, english };
  expect(refused.toJSON()).toEqual({ code: 'auth_refused', message: english, phrase });
  expect((await vpn.status()).error).toEqual(refused.toJSON());

  const servers = ['192.0.2.53', '192.0.2.54'];
  const status = await vpn.up({
    transport: 'h2',
    multipath: 'standby',
    include: [SITE[4], '*.corp.example'],
    dns: { servers },
  });
  const warning = status.warnings.find(({ code }) => code === 'unsupported');
  expect(warning.phrase).toEqual({ id: 'warning.noMultipathOverTcp', values: {}, english: warning.message });
  const dnsRows = ({ routeDetails }) => routeDetails.filter(({ note }) => note === 'DNS server');
  const noteIds = (one) => dnsRows(one).map(({ notePhrase }) => notePhrase?.id);
  const [{ result: sent }] = await exchange('{"v":1,"id":1,"method":"status"}\n');
  expect(noteIds(sent)).toEqual(['route.dnsServer', undefined]);
  expect(noteIds(status)).toEqual(['route.dnsServer', 'route.dnsServer']);
  expect(await vpn.call('explain', { target: SITE[4] })).toMatchObject([
    { rulePhrase: { id: 'verdict.included', values: { range: `${SITE[4]}/32` } } },
  ]);

  const findings = await vpn.call('doctor');
  const details = Object.fromEntries(findings.map((one) => [one.checkPhrase.id, one.detailPhrase]));
  expect(details).toMatchObject({
    'check.helper': { id: 'doctor.running', values: { state: 'connected' } },
    'check.udp': { id: 'doctor.notTried' },
    'check.tcp': { id: 'doctor.answersIn', values: { ms: expect.any(Number) } },
    'check.certificate': {
      id: 'doctor.trustedUntil',
      values: { day: { time: expect.stringMatching(/^\d{4}-\d\d-\d\d$/) } },
    },
    'check.signIn': { id: 'doctor.accepted' },
    'check.routesAndDns': warning.phrase,
  });
  for (const { check, detail, advice, checkPhrase, detailPhrase, advicePhrase } of findings) {
    expect([check, detail, advice]).toEqual([checkPhrase.english, detailPhrase.english, advicePhrase?.english]);
  }

  const printed = await Promise.all(
    [['status'], ['doctor'], ['explain', SITE[4]]].map((args) => vpn.client.masque(...args, '--json')),
  );
  expect(printed.map(({ stdout }) => /"(message|detail|rule)":/.test(stdout))).toEqual([true, true, true]);
  for (const { stdout } of printed) expect(stdout).not.toMatch(/phrase|english/i);
});

it('hangs up on a request that never ends', async () => {
  expect(await slow.ended).toMatchObject([{ id: null, error: { code: 'bad_request' } }]);
});

it("refuses a newer version's files without harming them, and stays blocking when its own are damaged", async () => {
  // Killing the helper would cut the unfinished request short.
  await slow.ended;
  onTestFinished(restartConnected);
  const file = join(vpn.client.dir, 'state', 'kill-switch.json');
  await vpn.helper.stop('SIGKILL');
  writeFileSync(file, '{"version":2}');
  await expect(vpn.startHelper()).rejects.toThrow();
  await vpn.helper.exited;
  expect(readFileSync(file, 'utf8')).toBe('{"version":2}');
  writeFileSync(file, '{"vers');
  writeFileSync(vpn.resumeFile, '{"vers');
  await vpn.startHelper();
  expect(await vpn.status()).toMatchObject({ state: 'failed', blocking: true });
  expect(await vpn.down()).toMatchObject({ blocking: false });
});
