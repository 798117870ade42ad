import { isDeepStrictEqual } from 'node:util';
import { MasqueError } from '../common/errors.ts';
import type { Profile } from '../common/profile/profile.ts';
import { belongsTo } from '../common/profile/sign-in.ts';
import type { OidcAuth, SignIn } from '../common/profile/sign-in.ts';
import { phrase } from '../common/text/phrase.ts';
import type { Logger } from '../system/logger.ts';
import type { OuterNetwork } from './outer/outer-network.ts';

/** Past this many, the one that was used longest ago is forgotten. */
const MAX_SIGN_INS = 32;
/** The least time between two requests to an issuer. */
const RETRY_MS = 3000;

export type Refresh = (auth: OidcAuth, signIn: SignIn) => Promise<SignIn>;

interface Entry {
  uid: number | undefined;
  signIn: SignIn;
  refreshing?: Promise<void>;
  /** Why the latest refresh failed. */
  failure?: MasqueError;
  triedAt: number;
}

export function refreshThrough(outer: OuterNetwork): Refresh {
  return async (auth, signIn) => {
    const [{ refreshSignIn }, { outerFetch }] = await Promise.all([
      import('../common/profile/issuer.ts'),
      import('./outer/outer-fetch.ts'),
    ]);
    return refreshSignIn(auth, signIn, outerFetch(outer));
  };
}

/** Waits for the refresh under way. It goes on after an abort, since its answer may hold the only refresh token that works. */
function refreshed({ refreshing }: Entry, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const late = () =>
      reject(
        new MasqueError(
          'issuer_unreachable',
          phrase('link.issuerSilent', 'The issuer of the sign-in does not answer.'),
        ),
      );
    signal.addEventListener('abort', late, { once: true });
    void Promise.resolve(refreshing).then(() => {
      signal.removeEventListener('abort', late);
      resolve();
    });
  });
}

const recipientOf = ({ url, tls, auth }: Profile) => ({ url, tls, auth });

/**
 * Holds OpenID Connect tokens in memory and refreshes those in use. They outlive `down`: an issuer may take each
 * refresh token only once, so the copy that an account brings to its next `up` can be older than ours.
 */
export class SignIns {
  /** Called with each refreshed sign-in, and the account that gave it, so that it can be stored. */
  refreshListeners = new Set<(signIn: SignIn, uid: number | undefined) => void>();
  readonly #refresh: Refresh;
  readonly #log: Pick<Logger, 'info' | 'warn'>;
  readonly #entries: Map<string, Entry>;
  #inUse: { entry: Entry; auth: OidcAuth; recipient: unknown } | undefined;

  constructor(refresh: Refresh, log: Pick<Logger, 'info' | 'warn'>, entries = new Map<string, Entry>()) {
    this.#entries = entries;
    this.#refresh = refresh;
    this.#log = log;
  }

  /** Called for every `up`, so that no tunnel is ever opened with the sign-in of an earlier one. */
  use(uid: number | undefined, profile: Profile, signIn: SignIn | undefined): void {
    const { auth } = profile;
    this.#inUse = undefined;
    if (!signIn || auth?.type !== 'oidc' || !belongsTo(signIn, auth)) return;
    const key = `${uid}/${signIn.id}`;
    const known = this.#entries.get(key);
    const isNewer = known && known.signIn.refreshes >= signIn.refreshes && belongsTo(known.signIn, auth);
    const entry = isNewer ? known : { uid, signIn, triedAt: -Infinity };
    this.#entries.delete(key);
    this.#entries.set(key, entry);
    for (const oldest of [...this.#entries.keys()].slice(0, -MAX_SIGN_INS)) this.#entries.delete(oldest);
    this.#inUse = { entry, auth, recipient: recipientOf(profile) };
  }

  /**
   * For a check that runs beside the tunnel: it shares the tokens, and does not change which sign-in the tunnel uses.
   * Without `signIn` it has the tunnel's, but only if this account gave that.
   */
  beside(uid: number | undefined, profile: Profile, signIn: SignIn | undefined): SignIns {
    const other = new SignIns(this.#refresh, this.#log, this.#entries);
    other.refreshListeners = this.refreshListeners;
    if (signIn) other.use(uid, profile, signIn);
    else if (this.#inUse?.entry.uid === uid) other.#inUse = this.#inUse;
    return other;
  }

  async newest(uid: number | undefined, id: string): Promise<SignIn | null> {
    const entry = this.#entries.get(`${uid}/${id}`);
    await entry?.refreshing;
    return entry?.signIn ?? null;
  }

  inUse(profile: Profile): SignIn | undefined {
    return this.#inUseFor(profile)?.entry.signIn;
  }

  /** Resolves once no refresh is under way, whose answer may hold the only refresh token that works. */
  async settled(): Promise<void> {
    await Promise.all([...this.#entries.values()].flatMap(({ refreshing }) => refreshing ?? []));
  }

  /** The token at hand, which may have expired. Starts a refresh when one is due. */
  current(profile: Profile): string | undefined {
    const inUse = this.#inUseFor(profile);
    if (inUse && Date.now() >= inUse.entry.signIn.renewAt) this.#startRefresh(inUse.entry, inUse.auth);
    return inUse?.entry.signIn.token;
  }

  /** A token to dial with. It waits for the issuer only when the one at hand has expired. */
  async valid(profile: Profile, signal: AbortSignal): Promise<string | undefined> {
    const entry = this.#inUseFor(profile)?.entry;
    const token = this.current(profile);
    if (!entry || Date.now() < entry.signIn.expiresAt) return token;
    await refreshed(entry, signal);
    if (entry.failure) throw entry.failure;
    return entry.signIn.token;
  }

  /**
   * Runs `request` with a valid token, and once more with a fresh one if the proxy refuses that. The token may have
   * expired by the proxy's clock, or be older than the user's place in a group.
   */
  async withToken<T>(profile: Profile, signal: AbortSignal, request: (token?: string) => Promise<T>): Promise<T> {
    const inUse = this.#inUseFor(profile);
    const token = await this.valid(profile, signal);
    try {
      return await request(token);
    } catch (error) {
      if (MasqueError.from(error).code !== 'auth_refused' || !inUse?.entry.signIn.refreshToken) throw error;
      const { entry, auth } = inUse;
      if (entry.signIn.token === token) this.#startRefresh(entry, auth);
      await refreshed(entry, signal).catch(() => {});
      if (entry.failure?.code === 'sign_in_required') throw entry.failure;
      if (entry.signIn.token === token || signal.aborted) throw error;
      return request(entry.signIn.token);
    }
  }

  /** The token goes only to the proxy that it was given for. */
  #inUseFor(profile: Profile) {
    return this.#inUse && isDeepStrictEqual(this.#inUse.recipient, recipientOf(profile)) ? this.#inUse : undefined;
  }

  #startRefresh(entry: Entry, auth: OidcAuth): void {
    if (entry.refreshing || entry.failure?.code === 'sign_in_required') return;
    if (performance.now() - entry.triedAt < RETRY_MS) return;
    entry.refreshing = this.#refresh(auth, entry.signIn)
      .then((signIn) => {
        Object.assign(entry, { signIn, failure: undefined });
        for (const listener of this.refreshListeners) listener(signIn, entry.uid);
        this.#log.info('The sign-in was refreshed');
      })
      .catch((error: unknown) => {
        const failure = MasqueError.from(error);
        if (failure.code !== entry.failure?.code) this.#log.warn(failure.message, { code: failure.code });
        entry.failure = failure;
      })
      .finally(() => Object.assign(entry, { refreshing: undefined, triedAt: performance.now() }));
  }
}
