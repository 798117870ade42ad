import { lookup } from 'node:dns/promises';
import { MasqueError, printable } from '../../common/errors.ts';
import { isDomainName } from '../../common/document/fields.ts';
import { CONTRACT_VERSION, HELPER_FEATURES } from '../../common/app/helper-contract.ts';
import { parseIp } from '../../common/net/ip.ts';
import type { Ip } from '../../common/net/ip.ts';
import { VERSION } from '../../common/version.ts';
import { phrase, sentences } from '../../common/text/phrase.ts';
import type { Handlers } from './control-connection.ts';
import { subjectOf } from '../doctor/subject.ts';
import type { Enforcer } from '../managed/enforcer.ts';
import { verdictFor } from '../report/verdict.ts';
import type { SelfTests } from '../self-test/self-test.ts';
import { sessionOf } from '../states/state.ts';
import type { Supervisor, SupervisorParts } from '../supervisor/supervisor.ts';

/** A name is looked up as any program's would be, never past the kill switch. */
async function addressesOf(target: string, blocking: boolean): Promise<Ip[]> {
  const literal = parseIp(target.replace(/^\[(.*)\]$/, '$1'));
  if (literal) return [literal];
  if (!isDomainName(target.replace(/\.$/, ''))) {
    throw new MasqueError(
      'bad_request',
      phrase('request.notATarget', '"{target}" is neither an address nor a name.', { target: printable(target) }),
    );
  }
  const found = await lookup(target, { all: true }).catch(() => []);
  if (found.length > 0) return found.flatMap(({ address }) => parseIp(address) ?? []);
  const advice = blocking
    ? phrase('name.maybeBlocked', 'The kill switch may be blocking DNS; try an address.')
    : phrase('name.checkSpelling', 'Check its spelling.');
  throw new MasqueError(
    'name_not_resolved',
    sentences(phrase('name.notResolved', 'The name {name} could not be resolved.', { name: target }), advice),
  );
}

export function handlersFor(
  supervisor: Supervisor,
  enforcer: Enforcer,
  parts: SupervisorParts,
  stateDir: string,
): Handlers {
  const status = () => supervisor.status();
  let examination: Promise<unknown> = Promise.resolve();
  /** One at a time, since each has an engine of its own. */
  let redemption = Promise.resolve();
  let loaded: Promise<SelfTests> | undefined;
  const selfTests = () =>
    (loaded ??= import('../self-test/self-test.ts').then(({ SelfTests }) => new SelfTests(supervisor, parts)));
  return {
    hello: (_, { mayControl }) => ({
      contract: CONTRACT_VERSION,
      version: VERSION,
      mayControl,
      features: [...HELPER_FEATURES],
    }),
    status,
    watch: status,
    logs: () => parts.log.recent(),
    signIn: ({ id }, { uid }) => parts.signIns.newest(uid, id),
    up({ profile, timeoutMs, signIn, keepGuard }, { uid }) {
      parts.log.info('Asked to connect', { profile: profile.name, uid });
      enforcer.takeOver('useOwnProfiles');
      parts.signIns.use(uid, profile, signIn);
      return supervisor.up(profile, { owner: uid, keepGuard }, timeoutMs).then(status);
    },
    async upManaged({ name, timeoutMs, signIn }, { uid }) {
      parts.log.info('Asked to connect', { profile: name, uid });
      if (signIn) await enforcer.adoptSignIn(name, signIn, timeoutMs);
      return enforcer.connect(name, timeoutMs).then(status);
    },
    oidcClient: ({ name }) => enforcer.oidcClient(name),
    allowSignIn: ({ auth, seconds }) => enforcer.allowSignIn(auth, seconds).then(status),
    async redeem(request, { uid }) {
      // It dials past the kill switch, to wherever the profile says.
      enforcer.require('useOwnProfiles');
      parts.log.info('Asked to redeem an invitation', { profile: request.profile.name, uid });
      const done = redemption.then(async () =>
        (await import('./redeem-outside.ts')).redeemOutside(request, parts.outer),
      );
      redemption = done.catch(() => {});
      await done;
      return {};
    },
    acceptRoutes(_, { uid }) {
      if (supervisor.state.name !== 'connected') {
        throw new MasqueError(
          'bad_request',
          phrase('request.acceptNeedsTunnel', 'Narrower routes can be accepted only while the tunnel is connected.'),
        );
      }
      parts.log.info('Asked to accept narrower routes', { uid });
      return supervisor.acceptRoutes().then(status);
    },
    persist({ name, on }, { uid }) {
      parts.log.info(on ? 'Asked to connect at boot' : 'Asked not to connect at boot', { profile: name, uid });
      supervisor.setPersistence(name, on);
      return status();
    },
    down(_, { uid }) {
      parts.log.info('Asked to disconnect', { uid });
      enforcer.takeOver('disconnect');
      return supervisor.down().then(status);
    },
    pause({ seconds }) {
      if (seconds > 0) enforcer.require('pause');
      return supervisor.pause(seconds).then(status);
    },
    async settings(change) {
      if (Object.keys(change).length > 0) await supervisor.changeSettings(enforcer.unlockedPart(change));
      return supervisor.settings;
    },
    async routeProcess({ pid, way: routing }, { uid, pid: own }) {
      const { applications } = parts.host;
      if (!applications)
        throw new MasqueError('unsupported', phrase('apps.linuxOnly', 'Routing by application works on Linux only.'));
      if (routing === 'bypass') enforcer.require('bypass');
      if (routing === 'tunnel' && supervisor.state.name !== 'connected') {
        throw new MasqueError(
          'bad_request',
          phrase('apps.noTunnel', 'There is no tunnel to run it in. Connect first.'),
        );
      }
      applications.assign(pid, routing, { uid, pid: own });
      parts.log.info('A process was given routing of its own', { routing, pid, uid });
      await supervisor.reconcileNow();
      return {};
    },
    async explain({ target }) {
      const addresses = await addressesOf(target.trim(), status().blocking);
      const { plan, network } = await supervisor.reconcileNow();
      return addresses.map((address) => verdictFor(address, plan, sessionOf(supervisor.state), network));
    },
    startSelfTest: async (_, __, gone) => ({ ...(await (await selfTests()).start(gone)), stateDir }),
    selfTestTunnel: async ({ profile }, { uid }, gone) =>
      (await selfTests()).setTunnel(gone, profile, uid).then(status),
    selfTestLabels: async (_, __, gone) => (await selfTests()).labelsSeen(gone),
    doctor(request, { uid }) {
      // It dials past the kill switch, to wherever the profile says.
      if (request.profile) enforcer.require('useOwnProfiles');
      const subject = subjectOf(request, uid, { supervisor, enforcer, signIns: parts.signIns });
      // One at a time, since each opens tunnels of its own.
      const findings = examination.then(async () =>
        (await import('../doctor/examine.ts')).examine(subject, supervisor, parts),
      );
      examination = findings.catch(() => {});
      return findings;
    },
  };
}
