import { once } from 'node:events';
import { collectSignIn, connectProfile } from '../../client/connect-profile.ts';
import { withHelper } from '../../client/helper-client.ts';
import type { HelperClient } from '../../client/helper-client.ts';
import { findManaged } from '../../client/managed-device.ts';
import { storedClient } from '../../client/oidc-client.ts';
import { requirePersistence, setPersistence } from '../../client/persistence.ts';
import { ProfileStore } from '../../client/profile-store.ts';
import { asRoot } from '../../common/app/systems.ts';
import { MasqueError } from '../../common/errors.ts';
import type { ManagedProfile } from '../../common/app/managed.ts';
import type { Status } from '../../common/app/status.ts';
import { isStoredName, profileToUse } from '../profiles/profile-argument.ts';
import { hasTerminal } from '../terminal/prompt.ts';
import { describeConnection, describePersistence, warningLines } from './status-text.ts';

const signInTools = () => import('../profiles/terminal-sign-in.ts');

const EXIT_INTERRUPTED = 130;
/** About what a command needs to start, and the least that the helper is given. */
const START_MS = 500;

/** Reading a long profile counts against `--timeout`. It is measured in CPU time, so that waiting for the user does not. */
function timeLeft(timeoutMs: number | undefined): number | undefined {
  if (timeoutMs === undefined || timeoutMs <= START_MS) return timeoutMs;
  const spentMs = Math.floor(process.cpuUsage().user / 100_000) * 100;
  return Math.max(START_MS, timeoutMs - Math.max(0, spentMs - START_MS));
}

/** After Ctrl-C: undoes a first `up`. A later one goes on, since `down` would lift the earlier tunnel's kill switch. */
async function cancelConnect(helper: HelperClient, before: Status): Promise<never> {
  const { state } = await helper.call('status', {});
  const wasFirst = before.state === 'disconnected' || (before.state === 'failed' && !before.blocking);
  if (state === 'connecting' && wasFirst) {
    await helper.call('down', {});
    console.error('masque: Connecting was called off.');
  } else if (state === 'connecting' || state === 'reconnecting') {
    console.error('masque: The helper goes on connecting. `masque down` stops that.');
  }
  // Exit outright: a pending sign-in or keyring call would keep the process alive.
  process.exit(EXIT_INTERRUPTED);
}

/** As `withHelper`, but Ctrl-C does not leave the user behind a kill switch without a word. */
function interruptibly(work: (helper: HelperClient) => Promise<Status>): Promise<Status> {
  return withHelper(async (helper) => {
    const before = await helper.call('status', {});
    const over = new AbortController();
    const interrupted = once(process, 'SIGINT', { signal: over.signal }).then(() => undefined);
    const status = await Promise.race([work(helper), interrupted]).finally(() => over.abort());
    return status ?? cancelConnect(helper, before);
  });
}

/** Nothing of a file is stored, so one that uses OpenID Connect signs in each time. */
async function connectFile(file: string, timeoutMs?: number): Promise<Status> {
  const profile = await profileToUse(file);
  const { auth } = profile;
  return interruptibly(async (helper) => {
    const signIn =
      auth?.type === 'oidc' ? await (await signInTools()).signInFromTerminal(auth, { timeoutMs }) : undefined;
    return helper.call('up', { profile, timeoutMs: timeLeft(timeoutMs), signIn });
  });
}

function isSignInNeeded(error: unknown): boolean {
  return error instanceof MasqueError && error.code === 'sign_in_required' && hasTerminal();
}

async function connectManaged({ name, oidc }: ManagedProfile, timeoutMs?: number): Promise<Status> {
  try {
    return await interruptibly((helper) => helper.call('upManaged', { name, timeoutMs }));
  } catch (error) {
    if (!isSignInNeeded(error) || !oidc) throw error;
    return (await signInTools()).signInToManaged(name, oidc, { timeoutMs });
  }
}

async function connectStored(store: ProfileStore, name: string, timeoutMs?: number): Promise<Status> {
  const { auth } = store.get(name).profile;
  const attempt = () => interruptibly((helper) => connectProfile(helper, store, name, timeLeft(timeoutMs)));
  try {
    return await attempt();
  } catch (error) {
    if (!isSignInNeeded(error) || auth?.type !== 'oidc') throw error;
    const client = await storedClient(store, name, auth);
    const storage = await store.keepSignIn(name, await (await signInTools()).signInFromTerminal(client, { timeoutMs }));
    if (storage === 'memory') console.error('warning: no keyring took this sign-in, so it lasts for this connection.');
    return attempt();
  }
}

export async function connect(nameOrFile: string, timeoutMs?: number, persist = false): Promise<void> {
  if (persist) await withHelper(async (helper) => requirePersistence(helper));
  const store = new ProfileStore();
  const connectNamed = async () => {
    const managed = await findManaged(nameOrFile);
    return managed ? connectManaged(managed, timeoutMs) : connectStored(store, nameOrFile, timeoutMs);
  };
  let status = await (isStoredName(nameOrFile, store) ? connectNamed() : connectFile(nameOrFile, timeoutMs));
  console.log(describeConnection(status));
  const { profile } = status;
  if (persist && profile !== null) status = await withHelper((helper) => setPersistence(helper, profile, true));
  if (status.persist) console.log(`It also connects at boot, ${describePersistence(status.persist)}.`);
  for (const line of warningLines(status)) console.error(line);
}

export async function disconnect(): Promise<void> {
  await withHelper(async (helper) => {
    // Sent together, so that `down` does not wait for a long status to arrive.
    const [{ profile }, status] = await Promise.all([helper.call('status', {}), helper.call('down', {})]);
    console.log(status.blocking ? 'Disconnected. Lockdown is on, so traffic stays blocked.' : 'Disconnected.');
    for (const line of warningLines(status)) console.error(line);
    const store = new ProfileStore();
    if (profile && store.has(profile)) await collectSignIn(helper, store, profile);
  }).catch((error: unknown) => {
    if (!(error instanceof MasqueError) || error.code !== 'helper_unavailable') throw error;
    throw new MasqueError(
      error.code,
      `${error.message} If traffic is still blocked, ${asRoot('masque recover', process.platform)} lifts the block.`,
    );
  });
}
