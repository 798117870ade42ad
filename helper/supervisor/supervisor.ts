import { EventEmitter } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import type { HelperSettings } from '../../common/app/helper-contract.ts';
import type { Status } from '../../common/app/status.ts';
import { MasqueError, problemOf } from '../../common/errors.ts';
import { isSameName } from '../../common/profile/profile-name.ts';
import type { Profile } from '../../common/profile/profile.ts';
import { phrase } from '../../common/text/phrase.ts';
import { stalledTool } from '../../system/stalled-tools.ts';
import { keepIfEqual } from '../../tunnel/rules/memoize.ts';
import type { LearnedRoute } from '../../tunnel/rules/name-rules.ts';
import type { Network } from '../../tunnel/rules/network.ts';
import type { SignIns } from '../../tunnel/sign-ins.ts';
import type { SignInOpening } from '../plan/traffic-policy.ts';
import { shortfallWarnings } from '../report/shortfalls.ts';
import { reportStatus } from '../report/status-report.ts';
import type { SavedSession } from '../resume/saved-session.ts';
import { afterInterruption } from '../states/failed.ts';
import { heldOf, killSwitchToHold } from '../states/held-kill-switch.ts';
import { nextState } from '../states/next-state.ts';
import { betweenHelpers } from '../states/resumed.ts';
import { newSession, sessionOf } from '../states/state.ts';
import type { Event, HeldKillSwitch, Session, SessionId, State } from '../states/state.ts';
import { awaitConnection } from './await-connection.ts';
import type { ConnectionProgress } from './await-connection.ts';
import type { EarlyLookup } from './early-lookup.ts';
import { HostLoop } from './host-loop.ts';
import { HostReconciler } from './host-reconciler.ts';
import type { Applied, ReconcilerParts } from './host-reconciler.ts';
import { KillSwitchExceptions } from './kill-switch-exceptions.ts';
import { TunnelRunner } from './tunnel-runner.ts';
import { unlessStalled } from './unless-stalled.ts';

const DEFAULT_UP_TIMEOUT_MS = 20_000;
/** A proxy that never stops sending changes would overtake every pass, so after this many the tunnel counts as ready. */
const MAX_OVERTAKEN_PASSES = 2;

export interface SupervisorParts extends ReconcilerParts {
  signIns: SignIns;
  savedSession: SavedSession;
  earlyLookup: EarlyLookup;
}

export interface UpOptions {
  owner: Session['owner'];
  alwaysOn?: boolean;
  transient?: boolean;
  /** No user has asked for this `up`, so it does not accept narrower routes. */
  keepGuard?: boolean;
}

/** What a managed device's policy lays over its users' choices. */
export interface ManagedOverrides {
  locked: Partial<HelperSettings>;
  managed: Status['managed'];
}

/** Feeds the state machine, and keeps the tunnel and the host as its state wants them. */
export class Supervisor extends EventEmitter<{ status: []; network: [Network] }> {
  state: State = { name: 'disconnected' };
  readonly #parts: SupervisorParts;
  readonly #tunnel: TunnelRunner;
  readonly #reconciler: HostReconciler;
  readonly #loop: HostLoop;
  readonly #exceptions: KillSwitchExceptions;
  /** Counts the changes of `state`, so that a pass over the host can tell whether the state it applied is still current. */
  #stateRevision = 0;
  #overtakenPasses = 0;
  /** Aborted by the next `up` or `down`. */
  #latestRequest = new AbortController();
  #ownSettings: HelperSettings;
  #overrides: ManagedOverrides = { locked: {}, managed: null };
  #report: Status | undefined;
  #stopWatching = () => {};

  constructor(parts: SupervisorParts) {
    super();
    this.setMaxListeners(0);
    this.#parts = parts;
    this.#ownSettings = parts.saved.readSettings();
    this.#tunnel = new TunnelRunner(parts, (event) => this.#dispatch(event));
    this.#reconciler = new HostReconciler(parts, this.#tunnel, (id, learned) => this.#installRoutes(id, learned));
    this.#exceptions = new KillSwitchExceptions(parts.log, () => this.#loop.request());
    this.#loop = new HostLoop({
      pass: (signal) => this.#reconcile(signal),
      forget: () => parts.host.forget(),
      onFailure: (error) => {
        parts.log.error(error.message);
        this.#dispatch({ type: 'not-applied', error }, { reconcile: false });
        if (this.state.name === 'disconnecting') this.#loop.request();
      },
    });
  }

  get settings(): HelperSettings {
    return { ...this.#ownSettings, ...this.#overrides.locked };
  }

  setManagedOverrides(overrides: ManagedOverrides): void {
    if (isDeepStrictEqual(overrides, this.#overrides)) return;
    this.#overrides = overrides;
    if (overrides.managed?.may.pause === false) this.#exceptions.pause.clear();
    this.#loop.request();
  }

  /** Takes over from an earlier helper. A kill switch that still stands stays; after a restart of the host none does. */
  async start(beforeFirstPass: (killSwitchStands: boolean) => Promise<void>): Promise<void> {
    const { host, saved } = this.#parts;
    const held = saved.readHeld();
    const killSwitchStands = await host.recover();
    if (killSwitchStands && held) this.#enter(afterInterruption(held));
    await beforeFirstPass(killSwitchStands);
    const isIdle = () => this.state.name === 'disconnected' && !this.settings.lockdown && !this.#overrides.managed;
    const hasWarnings = () => this.status().warnings.length > 0;
    this.#stopWatching = host.watch(() => (isIdle() && !hasWarnings()) || this.#loop.request());
    // A failure shows in the status, and is tried again.
    await this.#loop.settle().catch(() => {});
  }

  /** Goes on with a session that an earlier helper left. */
  resume(session: Session): void {
    this.#enter(betweenHelpers(this.state, session));
    // The first pass is `start`'s to make.
    if (this.#reconciler.applied) this.#loop.request();
  }

  /** Says why an earlier helper's session is not resumed. `otherwise` is held if that helper left no kill switch. */
  failToResume(error: MasqueError, otherwise?: HeldKillSwitch): void {
    const held = heldOf(this.state) ?? otherwise;
    this.#enter(held ? afterInterruption(held, error) : { name: 'failed', profileName: null, error });
  }

  /** With `keepBlocking` the session and its kill switch are left for the next helper, as for an upgrade. */
  async stop({ keepBlocking }: { keepBlocking: boolean }): Promise<void> {
    this.#stopWatching();
    this.#newRequest();
    this.#exceptions.clear();
    const { savedSession } = this.#parts;
    const session = sessionOf(this.state);
    if (keepBlocking) savedSession.markSteady();
    else savedSession.endSession();
    if (session && savedSession.isResumable) {
      this.#tunnel.stopLink();
      this.#enter(betweenHelpers(this.state, session));
    } else {
      const held = keepBlocking ? killSwitchToHold(this.state, this.#hasTunnelApps()) : undefined;
      this.#enter(held ? afterInterruption(held) : nextState(this.state, { type: 'down' }));
    }
    await this.#loop.settle().finally(() => {
      this.#loop.stop();
      this.#reconciler.close();
    });
  }

  status(): Status {
    return { ...(this.#report ?? this.#describe()), ...this.#tunnel.counters() };
  }

  /** Runs a pass over the host, and gives what it applied. */
  async reconcileNow(): Promise<Applied> {
    await this.#loop.settle();
    return this.#reconciler.applied as Applied;
  }

  /** Resolves once the tunnel is ready for traffic. */
  async up(profile: Profile, options: UpOptions, timeoutMs = DEFAULT_UP_TIMEOUT_MS): Promise<void> {
    const began = performance.now();
    const superseded = this.#newRequest();
    const joined = this.#joinSession(profile, options);
    const { earlyLookup } = this.#parts;
    // The tunnel that is about to be replaced is the local resolver's only way out.
    const isWayOut = this.state.name === 'connected' && !this.state.session.transient;
    if (!joined && earlyLookup.start(profile) && isWayOut && !options.alwaysOn) {
      await earlyLookup.settled(superseded);
      if (superseded.aborted)
        throw new MasqueError('cancelled', phrase('request.superseded', 'Another request took the place of this one.'));
    }
    const id = joined ?? this.#startSession(profile, options);
    await awaitConnection(id, { began, timeoutMs }, this.#progressOf(id));
    if (!options.keepGuard && this.#isCurrent(id)) await this.acceptRoutes();
  }

  /** Shrinks the guard to what the proxy offers now. The link stays, so what is still guarded never leaves it. */
  async acceptRoutes(): Promise<void> {
    const { state } = this;
    this.#dispatch({ type: 'accept' });
    if (this.state !== state) await this.#loop.settle();
  }

  /** Has the profile in use connect at boot, or ends that. */
  setPersistence(name: string, on: boolean): void {
    const { savedSession } = this.#parts;
    const { state } = this;
    if (on) {
      const session = state.name === 'connected' || state.name === 'reconnecting' ? state.session : undefined;
      if (!session || session.transient || !isSameName(session.profile.name, name)) {
        throw new MasqueError(
          'bad_request',
          phrase('request.persistNeedsTunnel', 'Only the profile that is connected can be made to connect at boot.'),
        );
      }
      savedSession.startPersistence(session);
    } else if (savedSession.persist && isSameName(savedSession.persist.profile, name)) {
      savedSession.endPersistence();
    }
    this.#publish();
  }

  async down(): Promise<void> {
    this.#newRequest();
    this.#parts.savedSession.endSession();
    this.#parts.savedSession.endPersistence();
    this.#exceptions.pause.clear();
    // Even with nothing up, `down` clears what an earlier helper may have left.
    if (!sessionOf(this.state)) this.#parts.host.forget();
    if (this.state.name !== 'disconnecting' || stalledTool(0)) this.#loop.interrupt();
    this.#dispatch({ type: 'down' });
    const tool = await unlessStalled(this.#until(() => this.state.name !== 'disconnecting'));
    if (tool) {
      const message = phrase(
        'down.toolSilent',
        'The tunnel is closed, but `{tool}` does not answer, so traffic may still be blocked. The helper goes on trying, and so does another `masque down`.',
        { tool },
      );
      throw new MasqueError('host_setup_failed', message);
    }
    if (this.state.name === 'failed') throw this.state.error;
  }

  async changeSettings(change: Partial<HelperSettings>): Promise<void> {
    const settings = { ...this.#ownSettings, ...change };
    this.#parts.saved.saveSettings(settings);
    this.#ownSettings = settings;
    this.#parts.log.info('The settings were changed', settings);
    await this.#loop.settle();
  }

  async pause(seconds: number): Promise<void> {
    if (seconds > 0 && !this.#exceptions.isPaused && !this.status().blocking) {
      throw new MasqueError(
        'bad_request',
        phrase('request.nothingToPause', 'The kill switch is not blocking anything, so there is nothing to pause.'),
      );
    }
    this.#exceptions.setPause(seconds);
    await this.#loop.settle();
  }

  /** Without an opening, ends the one that there is. */
  async allowSignIn(opening?: SignInOpening, seconds = 0): Promise<void> {
    this.#exceptions.setSignIn(opening, seconds);
    await this.#loop.settle();
  }

  #newRequest(): AbortSignal {
    this.#latestRequest.abort();
    return (this.#latestRequest = new AbortController()).signal;
  }

  /** The session that is already running this profile, if there is one. One that is reconnecting tries again at once. */
  #joinSession(profile: Profile, { owner, alwaysOn }: UpOptions): SessionId | undefined {
    const { state } = this;
    if (state.name !== 'connecting' && state.name !== 'connected' && state.name !== 'reconnecting') return undefined;
    if (!isDeepStrictEqual(state.session.profile, profile)) return undefined;
    // A user's copy of a managed profile follows other rules than the policy's own.
    if ((owner === 'managed') !== (state.session.owner === 'managed')) return undefined;
    // Equal profiles hold equal credentials, but each account has a sign-in of its own.
    if (profile.auth?.type === 'oidc' && owner !== state.session.owner) return undefined;
    // A session that would undo itself cannot stand in for an always-on one.
    if (alwaysOn && state.name === 'connecting' && !state.session.alwaysOn) return undefined;
    if (state.name === 'reconnecting') this.#tunnel.networkChanged();
    return state.session.id;
  }

  #startSession(profile: Profile, { owner, alwaysOn, keepGuard, transient }: UpOptions): SessionId {
    const earlier = sessionOf(this.state);
    const claims = keepGuard && isDeepStrictEqual(earlier?.profile, profile) ? earlier?.claims : undefined;
    const session = { ...newSession(profile, alwaysOn, owner, { claims }), transient };
    this.#dispatch({ type: 'up', session, hasTunnelApps: this.#hasTunnelApps() });
    return session.id;
  }

  #hasTunnelApps(): boolean {
    return this.#parts.host.applications?.routings().includes('tunnel') ?? false;
  }

  #isCurrent(id: SessionId): boolean {
    return sessionOf(this.state)?.id === id;
  }

  #progressOf(id: SessionId): ConnectionProgress {
    return {
      state: () => this.state,
      until: (isDone) => this.#until(isDone),
      hostSettled: () => this.#loop.settle().catch(() => {}),
      whyNoLink: () => this.#tunnel.whyNoLink(),
      onDeadline: (error) => {
        if (this.#isCurrent(id)) this.#dispatch({ type: 'deadline', error });
        this.emit('status');
      },
      failurePhrase: () => this.status().error?.phrase,
    };
  }

  async #installRoutes(id: SessionId, learned: readonly LearnedRoute[]): Promise<void> {
    if (!this.#isCurrent(id)) throw new MasqueError('cancelled', phrase('request.sessionOver', 'The session is over.'));
    this.#dispatch({ type: 'learned', learned }, { reconcile: false });
    await this.#loop.settle();
  }

  #until(isDone: () => boolean): Promise<void> {
    return new Promise((resolve) => {
      const check = () => {
        if (!isDone()) return;
        this.off('status', check);
        resolve();
      };
      this.on('status', check);
      check();
    });
  }

  #dispatch(event: Event, { reconcile = true } = {}): void {
    const state = nextState(this.state, event);
    if (state === this.state) return;
    this.#enter(state);
    if (reconcile) this.#loop.request();
  }

  #enter(state: State): void {
    const before = this.state;
    this.state = state;
    this.#stateRevision++;
    const isOtherSession = sessionOf(state)?.id !== sessionOf(before)?.id;
    if (isOtherSession) this.#loop.interrupt();
    // Changes within a state come in bursts, and are saved by the pass that applies them.
    if (isOtherSession || state.name !== before.name) this.#parts.savedSession.follow(state);
    if (state.name !== before.name)
      this.#parts.log.info(`Now ${state.name}`, { error: 'error' in state ? state.error?.message : undefined });
    if (state.name === 'connected') this.#exceptions.clear();
    // systemd-resolved's routing of names goes with the device, so lockdown's block must stand first.
    this.#tunnel.follow(state, { untilApplied: this.settings.lockdown });
    // While connected, a change is published once the host has it.
    if (state.name !== 'connected' || before.name !== 'connected') this.#publish();
  }

  async #reconcile(signal: AbortSignal): Promise<void> {
    const network = await this.#reconciler.survey(signal);
    const isOpen = !this.#reconciler.applied?.plan.wanted && !heldOf(this.state) && !this.settings.lockdown;
    if (isOpen && this.state.name === 'connecting') await this.#parts.earlyLookup.settled(signal);
    // A listener may change the state or the settings, so they are read only after this.
    this.emit('network', network);
    signal.throwIfAborted();
    this.#parts.savedSession.follow(this.state);
    const revision = this.#stateRevision;
    const wasLive = sessionOf(this.state)?.live;
    const mayBypass = this.#overrides.managed?.may.bypass ?? true;
    const isApplied = await this.#reconciler.apply(
      {
        state: this.state,
        settings: this.settings,
        paused: this.#exceptions.isPaused,
        signIn: this.#exceptions.signIn.value,
        apps: this.#parts.host.applications?.routings().filter((routing) => routing !== 'bypass' || mayBypass),
        network,
      },
      signal,
    );
    if (!isApplied) return this.#loop.request();
    const isCurrent = revision === this.#stateRevision;
    this.#overtakenPasses = !isCurrent && wasLive && !signal.aborted ? this.#overtakenPasses + 1 : 0;
    if (isCurrent || this.#overtakenPasses > MAX_OVERTAKEN_PASSES) this.#dispatch({ type: 'applied', at: new Date() });
    this.#publish();
  }

  #describe(): Status {
    const { state, settings } = this;
    const { persist, warnings } = this.#parts.savedSession;
    const status = reportStatus({
      state,
      applied: this.#reconciler.applied,
      device: this.#parts.host.device,
      pausedUntil: this.#exceptions.pause.until,
      signInUntil: this.#exceptions.signIn.until,
      lockdown: settings.lockdown,
      managed: this.#overrides.managed,
    });
    const shortfalls = shortfallWarnings(this.#parts.host.shortfalls?.() ?? [], state, { ...status, persist });
    return {
      ...status,
      persist,
      warnings: [...status.warnings, ...[...this.#parts.saved.warnings, ...warnings, ...shortfalls].map(problemOf)],
    };
  }

  #publish(): void {
    const before = this.#report;
    this.#report = keepIfEqual(before, this.#describe());
    if (this.#report !== before) this.emit('status');
  }
}
