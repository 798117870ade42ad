// The order of the self-test, and how the host is restored whatever becomes of it.
import { networkInterfaces } from 'node:os';
import type { HelperClient } from '../../client/helper-client.ts';
import type { Finding } from '../../common/app/helper-contract.ts';
import { SELF_TEST_LIMIT_MS, testNetwork } from '../../common/app/self-test.ts';
import { asRoot } from '../../common/app/systems.ts';
import { MasqueError, messageOf } from '../../common/errors.ts';
import { MANAGED_DIR } from '../../helper/os/managed-files.ts';
import { requireNothingLeft } from '../../helper/self-test/stopped-helper.ts';
import { DEFAULT_STATE_DIR } from '../commands/helper.ts';
import { Checks, PASS_MS } from './checks.ts';
import { changedParts, readHostSettings } from './host-settings.ts';
import type { HostSettings } from './host-settings.ts';
import { Peer, PROFILE_NAME } from './peer.ts';
import { comesTrue } from './probes.ts';
import { connectIfRunning, isScratch, startTemporaryHelper, temporaryStateDir } from './temporary-helper.ts';
import type { TemporaryHelper } from './temporary-helper.ts';

const CHECKS = ['Helper', 'Control', 'Device', 'Routes', 'DNS', 'Kill switch', 'Clean-up'] as const;
type Check = (typeof CHECKS)[number];

/** How long a service manager gets to start a helper that has died. */
const RESTART_MS = 3000;
const RESTORED = 'Nothing of the test is left on this computer.';

export class SelfTest {
  helperVersion: string | null = null;
  readonly #found = new Map<Check, Omit<Finding, 'check'>>();
  readonly #stopping = new AbortController();
  #temporary: TemporaryHelper | undefined;
  #isEnding = false;
  #isCutShort = false;
  #hasLostHelper = false;
  #wasReplaced = false;

  get findings(): Finding[] {
    return CHECKS.map((check) => ({ check, outcome: 'skipped', detail: 'Not tried.', ...this.#found.get(check) }));
  }

  /** Fails the check in hand, and goes on to the clean-up. */
  interrupt(why: string): void {
    this.#stopping.abort(new Error(why));
  }

  async run(): Promise<void> {
    const { signal } = this.#stopping;
    const deadline = setTimeout(() => this.interrupt('The test took too long.'), SELF_TEST_LIMIT_MS);
    let helper: HelperClient | undefined;
    // That alone makes the helper restore the host.
    signal.addEventListener('abort', () => helper?.close());
    try {
      helper = await this.#reachHelper();
      signal.throwIfAborted();
      await this.#runWith(helper);
    } catch (error) {
      this.#fail('Helper', error);
    } finally {
      clearTimeout(deadline);
      helper?.close();
      await this.#temporary?.stop();
    }
  }

  async #reachHelper(): Promise<HelperClient> {
    const running = await connectIfRunning();
    if (running) return running;
    await requireNothingLeft({ stateDir: DEFAULT_STATE_DIR, managedDir: MANAGED_DIR }).catch((error: unknown) => {
      if (MasqueError.from(error).code !== 'permission_denied') throw error;
      throw new Error(
        `No helper is running. Run ${asRoot('masque doctor --self-test', process.platform)}, which starts one for the while.`,
      );
    });
    this.#temporary = await startTemporaryHelper(temporaryStateDir());
    return this.#temporary.client;
  }

  async #runWith(helper: HelperClient): Promise<void> {
    this.helperVersion = helper.hello.version;
    if (!helper.supports('selfTest')) {
      throw new Error(
        `The running helper is too old for the self-test. Run ${asRoot('masque helper install', process.platform)}.`,
      );
    }
    // In a new network namespace it starts out so.
    if (process.platform === 'linux' && !networkInterfaces().lo) {
      throw new Error(
        `The test's peer needs loopback, which is down. Run ${asRoot('ip link set lo up', process.platform)}.`,
      );
    }
    const before = await readHostSettings();
    const { networks: texts, canSplitNames, stateDir } = await helper.call('startSelfTest', {});
    const [first, ...others] = texts.map(testNetwork);
    if (!first) throw new Error('The helper has no addresses for the test.');
    const networks = [first, ...others] as const;
    const detail = this.#temporary ? 'None was running, so one was started for the test.' : 'It is running, and idle.';
    this.#found.set('Helper', { outcome: 'ok', detail });

    const peer = new Peer(networks);
    const checks = new Checks({ helper, peer, networks, canSplitNames, before, signal: this.#stopping.signal });
    this.#follow(helper);
    const isReady =
      (await this.#try('Control', () => checks.control())) &&
      (await this.#try('Device', () => peer.start().then(() => checks.device())));
    if (isReady) {
      const carries = await this.#try('Routes', () => checks.routes());
      const taken = 'Another program has port 53 on loopback, so the test would take all names into its tunnel.';
      if (!canSplitNames) this.#found.set('DNS', { outcome: 'skipped', detail: taken });
      else if (carries) await this.#try('DNS', () => checks.dns());
      await this.#try('Kill switch', () => checks.killSwitch());
    }
    this.#isEnding = true;
    const isOpen = async () => {
      await helper.call('selfTestTunnel', {});
      if (isReady) await checks.requireOpen('After the test');
      return RESTORED;
    };
    await this.#try('Clean-up', isOpen);
    helper.close();
    peer.stop();
    await this.#judgeCleanUp(before, stateDir);
  }

  #follow(helper: HelperClient): void {
    helper.once('close', ({ code }) => {
      this.#hasLostHelper = code !== 'cancelled';
      if (this.#hasLostHelper) this.interrupt('The helper stopped during the test.');
    });
    helper.on('status', ({ state, profile, error, pausedUntil, lockdown, managed }) => {
      const isAnother = state !== 'disconnected' && state !== 'failed' && profile !== PROFILE_NAME;
      if (lockdown || managed || isAnother) {
        this.#wasReplaced = true;
        this.interrupt('A tunnel or a protection was switched on during the test, which gave way to it.');
      } else if (pausedUntil || (state === 'disconnecting' && !error && !this.#isEnding)) {
        this.interrupt('Somebody disconnected or paused the tunnel during the test.');
      }
    });
    helper.call('watch', {}).catch(() => {});
  }

  /** After an interruption, only the first check that it cuts short fails. */
  async #try(check: Check, work: () => Promise<string>): Promise<boolean> {
    const { signal } = this.#stopping;
    if (this.#isCutShort) return false;
    try {
      signal.throwIfAborted();
      this.#found.set(check, { outcome: 'ok', detail: await work() });
      return true;
    } catch (error) {
      this.#fail(check, error);
      return false;
    }
  }

  #fail(check: Check, error: unknown): void {
    const { signal } = this.#stopping;
    this.#isCutShort = signal.aborted;
    // The clean-up goes on after an interruption, and is judged by its result.
    const line = signal.aborted && check === 'Clean-up' ? 'Helper' : check;
    this.#found.set(line, { outcome: 'failed', detail: messageOf(signal.aborted ? signal.reason : error) });
  }

  async #judgeCleanUp(before: HostSettings, stateDir: string): Promise<void> {
    if (this.#wasReplaced) return;
    let changed: string[] = [];
    const isRestored = async () => (changed = changedParts(before, await readHostSettings())).length === 0;
    // Not every account can read the firewall, so without a helper its rules must be taken to stand.
    const hasHelper = !this.#hasLostHelper || (await this.#replaceHelper(stateDir));
    if (!hasHelper || !(await comesTrue(PASS_MS, isRestored))) {
      const detail = hasHelper
        ? `These are not as they were: ${changed.join(', ')}.`
        : 'No helper is left to restore DNS and the firewall.';
      const folder = isScratch(stateDir) ? stateDir : 'DIR';
      const recover = `masque recover${stateDir === DEFAULT_STATE_DIR ? '' : ` --state-dir ${folder}`}`;
      const advice = `Run \`masque down\`. If the helper has stopped, start it again, or run ${asRoot(recover, process.platform)}.`;
      this.#found.set('Clean-up', { outcome: 'failed', detail, advice });
    } else if (this.#found.get('Clean-up')?.outcome !== 'failed') {
      this.#found.set('Clean-up', { outcome: 'ok', detail: RESTORED });
    }
  }

  /** The next helper undoes what a dead one has left. If none comes by itself, root can start one. */
  async #replaceHelper(stateDir: string): Promise<boolean> {
    const isBack = async () => {
      const next = await connectIfRunning().catch(() => undefined);
      next?.close();
      return next !== undefined;
    };
    if (!this.#temporary && (await comesTrue(RESTART_MS, isBack))) return true;
    await this.#temporary?.stop();
    this.#temporary = await startTemporaryHelper(stateDir).catch(() => undefined);
    this.#temporary?.client.close();
    return this.#temporary !== undefined;
  }
}
