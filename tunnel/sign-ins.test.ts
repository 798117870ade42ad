import { afterEach, beforeEach, describe, expect, it, vi } from 'vitest';
import { MasqueError } from '../common/errors.ts';
import { profileSchema } from '../common/profile/profile.ts';
import { SignIns } from './sign-ins.ts';

const auth = { type: 'oidc', issuer: 'https://id.example', clientId: 'masque' };
const profile = profileSchema.parse({ name: 'Work', url: 'https://vpn.example/', auth });
const { signal } = new AbortController();
const tokens = (refreshes) => ({
  ...auth,
  id: 'one',
  refreshes,
  token: `token ${refreshes}`,
  renewAt: Date.now() + 45_000,
  expiresAt: Date.now() + 60_000,
});

let refresh, signIns;
beforeEach(() => {
  vi.useFakeTimers();
  refresh = vi.fn(async (_, old) => tokens(old.refreshes + 1));
  signIns = new SignIns(refresh, { info() {}, warn() {} });
  signIns.use(1000, profile, tokens(0));
});
afterEach(() => vi.useRealTimers());

it('refreshes once for dials that overlap, and prefers its own copy to an older one', async () => {
  const first = tokens(0);
  vi.advanceTimersByTime(60_000);
  expect(await Promise.all([1, 2].map(() => signIns.valid(profile, signal)))).toEqual(['token 1', 'token 1']);
  signIns.use(1000, profile, first);
  expect(await signIns.valid(profile, signal)).toBe('token 1');
  expect(refresh).toHaveBeenCalledOnce();
});

it('shows tokens only to the account, and sends them only to the proxy, that they came with', async () => {
  expect(await signIns.newest(1000, 'one')).toMatchObject({ token: 'token 0' });
  expect(await signIns.newest(1001, 'one')).toBeNull();
  expect(signIns.current(profile)).toBe('token 0');
  expect(signIns.current({ ...profile, url: 'https://other.example/' })).toBeUndefined();
  signIns.use(1001, profile, undefined);
  expect(signIns.current(profile)).toBeUndefined();
});

it.each([
  ['issuer_unreachable', 2],
  ['sign_in_required', 1],
])('after %s, uses the old token while it lasts and asks %i times', async (code, times) => {
  refresh.mockRejectedValue(new MasqueError(code, 'No.'));
  vi.advanceTimersByTime(50_000);
  expect(await signIns.valid(profile, signal)).toBe('token 0');
  await vi.advanceTimersByTimeAsync(10_000);
  await expect(signIns.valid(profile, signal)).rejects.toMatchObject({ code });
  expect(refresh).toHaveBeenCalledTimes(times);
});

describe('when the proxy refuses a token that has not expired', () => {
  const refusal = new MasqueError('auth_refused', 'No.');
  const accepting = (wanted) =>
    vi.fn((token) => (token === wanted ? Promise.resolve('link') : Promise.reject(refusal)));
  const tried = (request) => request.mock.calls.flat();
  beforeEach(() => {
    const refreshable = (refreshes) => ({ ...tokens(refreshes), id: 'two', refreshToken: 'again' });
    refresh.mockImplementation(async (_, old) => refreshable(old.refreshes + 1));
    signIns.use(1000, profile, refreshable(0));
  });

  it('refreshes once, for all the dials that met it, and tries again', async () => {
    const request = accepting('token 1');
    expect(await Promise.all([1, 2].map(() => signIns.withToken(profile, signal, request)))).toEqual(['link', 'link']);
    expect(refresh).toHaveBeenCalledOnce();
  });

  it('gives up when the fresh one is refused too, and does not ask the issuer again at once', async () => {
    const request = accepting('none');
    for (let dial = 0; dial < 2; dial++)
      await expect(signIns.withToken(profile, signal, request)).rejects.toBe(refusal);
    expect(tried(request)).toEqual(['token 0', 'token 1', 'token 1']);
  });

  it.each([
    ['issuer_unreachable', 'auth_refused'],
    ['sign_in_required', 'sign_in_required'],
  ])('and the refresh ends in %s, reports %s', async (failure, code) => {
    refresh.mockRejectedValue(new MasqueError(failure, 'No.'));
    const request = accepting('token 1');
    await expect(signIns.withToken(profile, signal, request)).rejects.toMatchObject({ code });
    expect(tried(request)).toEqual(['token 0']);
  });

  it('does not refresh for another failure, or without a refresh token', async () => {
    const busy = new MasqueError('proxy_busy', 'Later.');
    await expect(signIns.withToken(profile, signal, () => Promise.reject(busy))).rejects.toBe(busy);
    signIns.use(1000, profile, tokens(0));
    await expect(signIns.withToken(profile, signal, accepting('token 1'))).rejects.toBe(refusal);
    expect(refresh).not.toHaveBeenCalled();
  });
});

it('gives a check the sign-in in use only for the account that gave it', () => {
  const [own, others] = [1000, 1001].map((uid) => signIns.beside(uid, profile, undefined));
  expect([own.current(profile), others.current(profile)]).toEqual(['token 0', undefined]);
  // A check may wait its turn while another account connects.
  signIns.use(1002, profile, tokens(5));
  expect([own.current(profile), others.current(profile)]).toEqual(['token 0', undefined]);
});
