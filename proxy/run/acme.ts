import type { HttpServer } from '../../protocol/server/http-server.ts';
import { AcmeKeeper, FOLLOW_EVERY_MS } from '../certificates/acme/acme-keeper.ts';
import type { Config } from '../config/config.ts';
import type { RunContext } from './context.ts';
import { repeat } from './repeat.ts';

const hasAcme = ({ acme }: Config) => Boolean(acme);

/** Sleeps while the configuration has no `acme`. It needs the open port, on which the CA checks the names. */
export function startAcme(context: RunContext, server: HttpServer): void {
  const { options, folder, live, store, shutdown, log } = context;
  const keeper = new AcmeKeeper({
    folder,
    store: store.acme,
    instance: options.instance.number,
    // Any number of machines may share a database, whatever number each was given.
    isAlone: options.instance.of === 1 && !live.settings.config.store,
    log,
    showChallenge: (challenge) => server.setAcmeChallenge(challenge),
  });
  const stop = new AbortController();
  repeat(context, FOLLOW_EVERY_MS, () => keeper.follow(), hasAcme);
  repeat(context, FOLLOW_EVERY_MS, () => keeper.renewIfDue(live.settings.config, stop.signal), hasAcme);
  const urge = () => keeper.urge();
  process.on('SIGHUP', urge);
  shutdown.defer(() => {
    process.off('SIGHUP', urge);
    stop.abort();
  });
}
