import { MasqueError, messageOf, printable } from '../../common/errors.ts';
import type { HelperSettings } from '../../common/app/helper-contract.ts';
import { isSameName } from '../../common/profile/profile-name.ts';
import type { Managed } from '../../common/app/managed.ts';
import { summaryOf } from '../../common/profile/profile-summary.ts';
import type { Profile } from '../../common/profile/profile.ts';
import { belongsTo, withoutSecret } from '../../common/profile/sign-in.ts';
import type { OidcAuth, SignIn } from '../../common/profile/sign-in.ts';
import { phrase } from '../../common/text/phrase.ts';
import type { SignIns } from '../../tunnel/sign-ins.ts';
import { isRetrying } from '../states/failed.ts';
import { sessionOf } from '../states/state.ts';
import type { Supervisor, SupervisorParts } from '../supervisor/supervisor.ts';
import { findOpening } from '../supervisor/sign-in-opening.ts';
import { ManagedProfiles } from './managed-profiles.ts';
import type { ManagedPaths } from './managed-profiles.ts';
import { lockedSettingsOf, permissionsOf, refusal } from './permissions.ts';
import type { Permission } from './permissions.ts';
import { proveSignIn } from './prove-sign-in.ts';
import { TrustedNetworks } from './trusted-networks.ts';

const TICK_MS = 1000;
/** An always-on tunnel that has stopped trying by itself is started again only this often. */
const RETRY_MS = 10 * 60_000;
/** No account has this ID, so none can ask for a managed sign-in's tokens. */
export const DEVICE_UID = -1;
const SOME_ORGANIZATION = phrase('managed.someOrganization', 'your organization');

/** Holds the helper to a managed device's policy. Without one it allows everything and does nothing. */
export class Enforcer {
  readonly #supervisor: Supervisor;
  readonly #parts: SupervisorParts;
  readonly #managed: ManagedProfiles;
  readonly #trust: TrustedNetworks;
  /** The managed profile that was connected last, unless the user has since chosen otherwise. */
  #inUse: { name: string; revision: number } | undefined;
  #userChose = false;
  #retryAt = 0;
  /** The latest request to open the kill switch for a sign-in. */
  #signInRequest: { auth: OidcAuth } | undefined;
  #ticker: NodeJS.Timeout | undefined;

  constructor(supervisor: Supervisor, parts: SupervisorParts, paths: ManagedPaths) {
    this.#supervisor = supervisor;
    this.#parts = parts;
    this.#managed = new ManagedProfiles(paths, parts).on('change', () => this.#apply());
    this.#trust = new TrustedNetworks(parts, () => this.#trustChanged());
    parts.signIns.refreshListeners.add((signIn, uid) => {
      // An account's own sign-in may bear any ID, the device's included.
      if (uid !== DEVICE_UID) return;
      const owner = this.#managed.profiles.find(({ name }) => this.#managed.signInOf(name)?.id === signIn.id);
      if (owner) this.#managed.saveSignIn(owner.name, signIn);
    });
    supervisor.on('network', (network) => {
      if (!this.#ticker || !this.#trust.moveTo(network)) return;
      this.#managed.retryFetches();
      this.#retryAt = 0;
    });
  }

  /** Waits for no network, and comes before the first pass over the host, which then has the block in it. */
  async start(oncePolicyIsRead: () => void): Promise<void> {
    await this.#managed.load();
    oncePolicyIsRead();
    this.#ticker = setInterval(() => {
      void this.#managed.poll(this.#supervisor.state.name === 'connected');
      this.#reconcileTunnel();
    }, TICK_MS);
    this.#apply();
  }

  stop(): void {
    clearInterval(this.#ticker);
    this.#ticker = undefined;
    this.#trust.stop();
  }

  require(permission: Permission): void {
    const { policy } = this.#managed;
    if (policy && !permissionsOf(policy, this.#isTrusted)[permission]) throw refusal(policy, permission);
  }

  /** The user disconnects, or connects a profile of their own. Always-on then stays off, if the policy allows that. */
  takeOver(permission: 'disconnect' | 'useOwnProfiles'): void {
    this.require(permission);
    this.#inUse = undefined;
    this.#userChose = this.#managed.policy?.alwaysOn !== undefined;
  }

  /** The part of a change that is the user's to make. To restate a locked setting is no fault. */
  unlockedPart(change: Partial<HelperSettings>): Partial<HelperSettings> {
    const { policy } = this.#managed;
    if (!policy) return change;
    const entries = Object.entries(change) as [keyof HelperSettings, boolean][];
    if (entries.some(([key, value]) => (policy.settings[key] ?? value) !== value)) throw refusal(policy, 'settings');
    return Object.fromEntries(entries.filter(([key]) => policy.settings[key] === undefined));
  }

  /** While the kill switch blocks, lets a sign-in through it. Zero seconds ends that. */
  async allowSignIn(auth: OidcAuth, seconds: number): Promise<void> {
    const supervisor = this.#supervisor;
    if (seconds === 0 || !supervisor.status().blocking) {
      this.#signInRequest = undefined;
      return supervisor.allowSignIn();
    }
    const refused = this.#signInRefusal(auth);
    if (refused) throw refused;
    const request = (this.#signInRequest = { auth });
    const more = this.#isManagedIssuer(auth) ? (this.#managed.policy?.signInHosts ?? []) : [];
    const opening = await findOpening(auth, more, this.#parts.outer);
    // Meanwhile the request may have been withdrawn or forbidden, or the tunnel may have come up.
    if (request === this.#signInRequest && supervisor.status().blocking) await supervisor.allowSignIn(opening, seconds);
  }

  oidcClient(name: string): OidcAuth | null {
    const { auth } = this.#named(name);
    return auth?.type === 'oidc' ? auth : null;
  }

  /** A managed profile with its sign-in, for a check beside the tunnel. */
  forDoctor(name: string): { profile: Profile; signIns: SignIns } {
    const profile = this.#named(name);
    const signIn = this.#managed.signInOf(profile.name);
    return { profile, signIns: this.#parts.signIns.beside(DEVICE_UID, profile, signIn) };
  }

  /** An offered sign-in replaces the device's only once the proxy has accepted it. An older copy of that one never does. */
  async adoptSignIn(name: string, offered: SignIn, timeoutMs?: number): Promise<void> {
    const profile = this.#named(name);
    if (profile.auth?.type !== 'oidc' || !belongsTo(offered, profile.auth)) return;
    const kept = this.#managed.signInOf(profile.name);
    if (kept?.id === offered.id && kept.refreshes >= offered.refreshes) return;
    const isContested = kept && belongsTo(kept, profile.auth);
    const signIn = isContested ? await proveSignIn(profile, offered, this.#parts, timeoutMs) : offered;
    this.#managed.saveSignIn(profile.name, signIn);
  }

  async connect(name: string, timeoutMs?: number): Promise<void> {
    const profile = this.useManaged(name);
    return this.#supervisor.up(profile, { owner: 'managed', alwaysOn: this.#alwaysOn() !== undefined }, timeoutMs);
  }

  /** Makes this the managed profile in use, with its sign-in. The caller connects it. */
  useManaged(name: string): Profile {
    const profile = this.#named(name);
    this.#inUse = { name: profile.name, revision: this.#managed.revisionOf(profile.name) };
    this.#userChose = false;
    this.#retryAt = Date.now() + RETRY_MS;
    this.#parts.signIns.use(DEVICE_UID, profile, this.#managed.signInOf(profile.name));
    return profile;
  }

  get #isTrusted(): boolean {
    return this.#trust.current !== null;
  }

  #named(wanted: string): Profile {
    const profile = this.#managed.profiles.find(({ name }) => isSameName(name, wanted));
    if (profile) return profile;
    throw new MasqueError(
      'profile_not_found',
      phrase('managed.noSuchProfile', 'No managed profile is named "{name}".', { name: printable(wanted, 100) }),
    );
  }

  #isManagedIssuer({ issuer }: OidcAuth): boolean {
    return this.#managed.profiles.some(({ auth }) => auth?.type === 'oidc' && auth.issuer === issuer);
  }

  /** Any host can be named as an issuer, so only a user who could lift the block anyway may name one of their own. */
  #signInRefusal(auth: OidcAuth): MasqueError | undefined {
    const { policy } = this.#managed;
    if (!policy || this.#isManagedIssuer(auth)) return undefined;
    if (!permissionsOf(policy, this.#isTrusted).useOwnProfiles) return refusal(policy, 'useOwnProfiles');
    return lockedSettingsOf(policy, this.#isTrusted).lockdown ? refusal(policy, 'ownSignIn') : undefined;
  }

  #failure(): string | undefined {
    const { state } = this.#supervisor;
    return state.name === 'failed' && !isRetrying(state) ? state.error.code : undefined;
  }

  /** The profile that must be up now. */
  #alwaysOn(): string | undefined {
    const { policy } = this.#managed;
    return this.#isTrusted || (this.#userChose && policy?.allowDisconnect) ? undefined : policy?.alwaysOn;
  }

  #trustChanged(): void {
    this.#userChose = false;
    if (this.#isTrusted && this.#inUse && this.#managed.policy?.alwaysOn !== undefined) this.#disconnect();
    this.#apply();
  }

  #apply(): void {
    if (!this.#ticker) return;
    const { policy } = this.#managed;
    this.#trust.configure(policy?.trustedNetworks ?? [], this.#managed.folderRevision);
    this.#supervisor.setManagedOverrides({
      locked: lockedSettingsOf(policy, this.#isTrusted),
      managed: this.#describe(),
    });
    if (this.#signInRequest && this.#signInRefusal(this.#signInRequest.auth)) {
      this.allowSignIn(this.#signInRequest.auth, 0).catch(() => {});
    }
    this.#reconcileTunnel();
  }

  /** Brings the tunnel in line with the policy. */
  #reconcileTunnel(): void {
    const { policy, profiles } = this.#managed;
    if (!policy) return void (this.#inUse = undefined);
    const { state } = this.#supervisor;
    const session = sessionOf(state);
    const newest = session && profiles.find(({ name }) => name === this.#inUse?.name);
    const alwaysOn = this.#alwaysOn();
    const name = newest?.name ?? alwaysOn;
    if (name === undefined) {
      if (session && (this.#inUse || !policy.allowOtherProfiles)) this.#disconnect();
      return;
    }
    const failure = this.#failure();
    const isDue = alwaysOn !== undefined && failure && failure !== 'sign_in_required' && Date.now() >= this.#retryAt;
    const isUpToDate = newest !== undefined && this.#managed.revisionOf(newest.name) === this.#inUse?.revision;
    const wouldUndoItself = alwaysOn !== undefined && state.name === 'connecting' && !state.session.alwaysOn;
    // A failure shows in the status.
    if (!isUpToDate || isDue || wouldUndoItself) this.connect(name).catch(() => {});
  }

  #disconnect(): void {
    this.#inUse = undefined;
    this.#supervisor.down().catch((error: unknown) => this.#parts.log.error(messageOf(error)));
  }

  #describe(): Managed | null {
    const { policy, profiles, problems } = this.#managed;
    if (!policy && problems.length === 0) return null;
    return {
      organization: policy?.organization ?? SOME_ORGANIZATION.english,
      organizationPhrase: policy ? undefined : SOME_ORGANIZATION,
      contact: policy?.contact ?? null,
      profiles: profiles.map((profile) => {
        const summary = summaryOf(profile);
        return {
          ...summary,
          secrets: [],
          urls: summary.proxies.map((authority) => `https://${authority}/`),
          oidc: profile.auth?.type === 'oidc' ? withoutSecret(profile.auth) : undefined,
          refreshedAt: this.#managed.refreshedAt(profile.name),
        };
      }),
      alwaysOn: policy?.alwaysOn ?? null,
      trustedNetwork: this.#trust.current,
      may: permissionsOf(policy, this.#isTrusted),
      lockedSettings: Object.keys(policy?.settings ?? {}),
      problems: problems.map(({ english }) => english),
      problemPhrases: problems,
    };
  }
}
