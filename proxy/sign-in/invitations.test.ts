import { PassThrough } from 'node:stream';
import { expect, it } from 'vitest';
import { OUTCOME_FIELD } from '../../protocol/http/redemption.ts';
import { newUser } from '../store/user-record.ts';
import { Invitations, MAX_DEVICES_PER_USER } from './invitations.ts';
import { newToken, sha256 } from './secrets.ts';

const inDays = (days) => new Date(Date.now() + days * 86_400_000).toISOString();

/** Redeems an invitation of a user with `count` devices, of which the first end after these many days. */
async function redeem(count, ends) {
  const [code, forgotten] = [newToken('ann'), []];
  const devices = Array.from({ length: count }, (_, at) => ({
    id: `old${at}`,
    sha256: sha256(`old${at}`),
    expires: at in ends ? inDays(ends[at]) : null,
  }));
  const invitation = { id: 'new', sha256: sha256(code), expires: inDays(1), deviceDays: null, used: null };
  let [user, outcome] = [{ ...newUser(), devices, invitations: [invitation] }, undefined];
  const store = {
    users: { read: async () => user, update: async (_, change) => void (user = change(user)) },
    audit: { append: async () => {} },
    sightings: { remove: async (ids) => void forgotten.push(...ids) },
  };
  const respond = (_, fields) => void (outcome = fields[OUTCOME_FIELD]);
  const request = {
    peer: { address: '192.0.2.1' },
    respond,
    accept: (fields) => respond(200, fields) ?? { data: new PassThrough() },
  };
  const config = { users: new Map(), limits: { failedSignInsPerMinute: 1 } };
  const asked = { code, token: newToken('ann'), device: { name: 'Laptop' } };
  await new Invitations(store, { info() {}, warn() {} }).answer(request, asked, config);
  const gone = devices.filter((device) => !user.devices.includes(device)).map(({ id }) => id);
  expect(forgotten).toEqual(gone);
  return { outcome, gone, count: user.devices.length };
}

it.each([
  ['refuses a device past the limit', MAX_DEVICES_PER_USER, [1], 'too_many_devices', []],
  ['has the device that expired first make room', MAX_DEVICES_PER_USER, [1, -1, -2], 'redeemed', ['old2']],
  ['keeps expired devices while there is room', MAX_DEVICES_PER_USER - 1, [-1], 'redeemed', []],
])('%s', async (_, count, ends, outcome, gone) => {
  expect(await redeem(count, ends)).toEqual({ outcome, gone, count: MAX_DEVICES_PER_USER });
});
