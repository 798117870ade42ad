// Follows the proxy's folder. What cannot be used is reported, and the last good version stays in force.
import { EventEmitter } from 'node:events';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../../common/errors.ts';
import type { Logger } from '../../system/logger.ts';
import type { AddressPlan } from '../addresses/address-plan.ts';
import type { Config } from '../config/config.ts';
import { ChangeDetector } from '../config/change-detector.ts';
import type { ProxyFolder } from '../config/proxy-folder.ts';
import { Policy } from '../policy/policy.ts';
import { readSettings } from './settings.ts';
import type { Settings } from './settings.ts';

function fixedAtStart(config: Config) {
  const { port, listen, pools, workers, metrics, askForCertificates, multipath, store, qt, console: own } = config;
  const { connections, handshakes, handshakesBeforeRetry } = config.limits;
  const whole = { port, listen, pools, workers, metrics, askForCertificates, multipath, store };
  const counts = { connections, handshakes, handshakesBeforeRetry };
  return { ...whole, 'qt.enabled': qt.enabled, console: [own.enabled, own.listen, own.url], ...counts };
}

export class LiveSettings extends EventEmitter<{ change: [] }> {
  settings: Settings;
  policy: Policy;
  /** False while the configuration on disk is not the one in force. */
  valid = true;
  /** Goes up each time that new settings come into force. */
  revision = 0;
  readonly #folder: ProxyFolder;
  readonly #plan: AddressPlan;
  readonly #log: Logger;
  readonly #atStart: Record<string, unknown>;
  readonly #configFiles = new ChangeDetector();

  constructor(folder: ProxyFolder, settings: Settings, plan: AddressPlan, log: Logger) {
    super();
    this.#folder = folder;
    this.#plan = plan;
    this.#log = log;
    this.#atStart = fixedAtStart(settings.config);
    this.settings = settings;
    this.policy = new Policy(settings.config, plan);
    this.#warn();
  }

  /** True if the configuration may have changed. */
  refresh(force: boolean): boolean {
    const { config, caCert } = this.#folder;
    const { clientCa } = this.settings.config;
    const configChanged = this.#configFiles.changed([config, caCert, clientCa && this.#folder.resolve(clientCa)]);
    if (configChanged || force) this.#reload();
    return configChanged || force;
  }

  #reload(): void {
    let settings: Settings;
    try {
      settings = readSettings(this.#folder);
    } catch (error) {
      this.valid = false;
      const why = messageOf(error).replace(/\n\s*/g, ' ');
      return this.#log.error('The configuration was refused, and the last good one stays in force', { error: why });
    }
    const wasValid = this.valid;
    this.valid = true;
    if (wasValid && isDeepStrictEqual(settings, this.settings)) return;
    this.settings = settings;
    this.policy = new Policy(settings.config, this.#plan);
    this.revision++;
    this.#log.info('The configuration was reloaded');
    this.#warn();
    this.emit('change');
  }

  #warn(): void {
    for (const warning of this.settings.warnings) this.#log.warn(`config.json, ${warning}`);
    const keys = Object.entries(fixedAtStart(this.settings.config))
      .filter(([key, value]) => !isDeepStrictEqual(value, this.#atStart[key]))
      .map(([key]) => key);
    if (keys.length > 0) this.#log.warn('Some changes take effect only at the next start', { keys });
  }
}
