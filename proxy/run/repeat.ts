import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../common/errors.ts';
import type { Config } from '../config/config.ts';
import type { RunContext } from './context.ts';

/**
 * Runs a task at intervals until shutdown, which waits for a run that is under way. A repeated failure is logged once.
 * No timer runs while the configuration does not need the task.
 */
export function repeat(
  { live, shutdown, log }: RunContext,
  everyMs: number,
  task: () => Promise<void>,
  isNeeded: (config: Config) => boolean = () => true,
): void {
  const stop = new AbortController();
  const { signal } = stop;
  const nextTurn = async () => {
    do {
      while (!isNeeded(live.settings.config)) await once(live, 'change', { signal });
      await sleep(everyMs, undefined, { signal });
    } while (!isNeeded(live.settings.config));
    return true;
  };
  const loop = async () => {
    let lastFailure: string | undefined;
    while (await nextTurn().catch(() => false)) {
      const failure = await task().then(() => undefined, messageOf);
      if (failure && failure !== lastFailure) log.error(failure);
      lastFailure = failure;
    }
  };
  const ended = loop();
  shutdown.defer(() => {
    stop.abort();
    return ended;
  });
}
