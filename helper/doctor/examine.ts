import { MasqueError } from '../../common/errors.ts';
import type { Finding } from '../../common/app/helper-contract.ts';
import { formatIp, parseIp } from '../../common/net/ip.ts';
import type { Ip } from '../../common/net/ip.ts';
import { urlsOf } from '../../common/profile/profile.ts';
import type { Profile, Transport } from '../../common/profile/profile.ts';
import { parseTemplate } from '../../common/net/uri-template.ts';
import type { UriTemplate } from '../../common/net/uri-template.ts';
import { VERSION } from '../../common/version.ts';
import { Engine } from '../../engine/engine.ts';
import { dial } from '../../protocol/dial/dial.ts';
import type { OuterNetwork } from '../../tunnel/outer/outer-network.ts';
import { sessionOf } from '../states/state.ts';
import type { Supervisor, SupervisorParts } from '../supervisor/supervisor.ts';
import { withTimeLimit } from '../../common/time/time-limit.ts';
import { phraseIn } from '../../common/app/status.ts';
import { phrase, list, sentences } from '../../common/text/phrase.ts';
import type { Phrase } from '../../common/text/phrase.ts';
import { engineFindings } from './engine-findings.ts';
import { failed, finding, ok, skipped } from './finding.ts';
import { checkLeaks, LEAKS } from './leak-check.ts';
import { proxyFindings, wasAnswered } from './proxy-findings.ts';
import type { Attempt, ProbeResults } from './proxy-findings.ts';
import type { Subject } from './subject.ts';
import { visitSite } from './visit-site.ts';

const STEP_MS = 4000;

const HELPER = phrase('check.helper', 'Helper');

interface Target {
  template: UriTemplate;
  addresses: Ip[];
}

/** The warnings of the status that are findings of their own. */
const OWN_CHECKS: Partial<Record<string, Phrase>> = {
  routes_withdrawn: phrase('check.narrowed', 'Narrowed tunnel'),
  advertise_refused: phrase('check.advertised', 'Advertised networks'),
  not_saved: phrase('check.files', "The helper's files"),
  partial_protection: phrase('check.limits', 'Limits of this system'),
};

async function resolveAll(profile: Profile, outer: OuterNetwork): Promise<{ finding: Finding; targets: Target[] }> {
  const check = phrase('check.names', 'Name resolution');
  const results = await Promise.all(
    urlsOf(profile).map(async (url) => {
      const template = parseTemplate(url);
      const lookup = withTimeLimit(STEP_MS, undefined, async (signal) =>
        outer.translate(await outer.lookUp(template.host, signal), signal),
      );
      return lookup.then((addresses) => ({ template, addresses }), MasqueError.from);
    }),
  );
  const targets = results.filter((result): result is Target => !(result instanceof MasqueError));
  const error = results.find((result) => result instanceof MasqueError);
  // An HTTP proxy resolves the name itself.
  if (error)
    return {
      targets,
      finding: finding(check, targets.length > 0 || profile.httpProxy ? 'warning' : 'failed', error.phrase),
    };
  const named = targets.filter(({ template }) => !parseIp(template.host));
  const details = named.map(({ template, addresses }) =>
    phrase('doctor.resolved', '{host} is {addresses}.', {
      host: template.host,
      addresses: list('commas', addresses.map(formatIp)),
    }),
  );
  return {
    targets,
    finding: ok(
      check,
      details.length > 0
        ? sentences(...details)
        : phrase('doctor.byAddress', 'The profile gives the proxy by its address.'),
    ),
  };
}

/** Opens tunnels of its own, without a device and without a resume value, so that the one in use is left alone. */
async function tryTransports(
  profile: Profile,
  { outer, signIns }: SupervisorParts,
): Promise<Pick<ProbeResults, 'udp' | 'tcp'>> {
  const engine = new Engine({ mark: outer.mark });
  const attempt = (transport: Transport): Promise<Attempt> =>
    withTimeLimit(STEP_MS, undefined, async (signal) => {
      const { resolve, translate } = outer;
      const link = await signIns.withToken(profile, signal, (accessToken) =>
        dial({ engine, profile, resolve, translate, transport, accessToken, signal }),
      );
      const seen = { transport, mtu: link.mtu, rttMs: link.rttMs() };
      link.close();
      return seen;
    }).catch(MasqueError.from);
  const endsIn = (result: Attempt | undefined, code: string) => result instanceof MasqueError && result.code === code;
  try {
    const { transport } = profile;
    const udp =
      transport === 'h2' || transport === 'h1' ? undefined : await attempt(transport === 'auto' ? 'h3' : transport);
    // A second refusal would only count against the account.
    if (transport === 'h3' || transport === 'qt' || endsIn(udp, 'auth_refused')) return { udp, tcp: undefined };
    const tcp = await attempt(transport === 'auto' ? 'h2' : transport);
    return { udp, tcp: transport === 'auto' && endsIn(tcp, 'not_a_proxy') ? await attempt('h1') : tcp };
  } finally {
    engine.stop();
  }
}

async function visit(profile: Profile, [target]: Target[], outer: OuterNetwork): Promise<ProbeResults['site']> {
  if (!target || profile.httpProxy) return;
  const serverName = profile.tls.serverName ?? target.template.host;
  const visits = (signal: AbortSignal) =>
    target.addresses.map((ip) =>
      visitSite(target.template, { address: formatIp(ip), serverName, mark: outer.mark }, signal),
    );
  const done = new AbortController();
  return withTimeLimit(STEP_MS, done.signal, (signal) => Promise.any(visits(signal)))
    .catch(() => undefined)
    .finally(() => done.abort());
}

async function examineProxy(profile: Profile, parts: SupervisorParts): Promise<Finding[]> {
  const { outer } = parts;
  const { finding: resolution, targets } = await resolveAll(profile, outer);
  const [attempts, site] = await Promise.all([
    resolution.outcome === 'failed' ? { udp: undefined, tcp: undefined } : tryTransports(profile, parts),
    visit(profile, targets, outer),
  ]);
  const findings = [resolution, ...proxyFindings({ profile, ...attempts, site, now: new Date() })];
  const hasTunnel = Object.values(attempts).some(
    (attempt) => wasAnswered(attempt) && !(attempt instanceof MasqueError),
  );
  const portal = hasTunnel || targets.length === 0 ? undefined : await outer.portal(profile);
  return portal ? [failed(phrase('check.portal', 'Captive portal'), portal), ...findings] : findings;
}

/** Checks everything that stands between this host and a working tunnel, in the order in which a packet meets it. */
export async function examine(
  subject: Subject | undefined,
  supervisor: Supervisor,
  parts: SupervisorParts,
): Promise<Finding[]> {
  const applied = await supervisor.reconcileNow().catch(MasqueError.from);
  const { state, error, warnings: all, transport, transportReason, enginePanics } = supervisor.status();
  const warnings = all.filter(({ code }) => !OWN_CHECKS[code]);
  const enforced = supervisor.settings.lockdown || (sessionOf(supervisor.state)?.rules.killSwitch ?? true);
  const running = phrase(
    'doctor.running',
    'Version {version} is running, and the tunnel is {state, select, disconnected {disconnected} connecting {connecting} connected {connected} reconnecting {reconnecting} disconnecting {disconnecting} other {failed}}.',
    { version: VERSION, state },
  );
  const helper = error ? finding(HELPER, 'warning', running, phraseIn(error)) : ok(HELPER, running);
  return [
    applied instanceof MasqueError ? failed(HELPER, applied) : helper,
    ...(subject
      ? await examineProxy(subject.profile, { ...parts, signIns: subject.signIns })
      : [
          skipped(
            phrase('check.proxy', 'Proxy'),
            phrase('doctor.noProfile', 'No profile is in use. Name one to check its proxy.'),
          ),
        ]),
    ...(transportReason
      ? [
          finding(
            phrase('check.transport', 'Transport'),
            transport === 'h3' ? 'ok' : 'warning',
            phraseIn(transportReason),
          ),
        ]
      : []),
    applied instanceof MasqueError
      ? skipped(LEAKS, phrase('doctor.hostNotSet', 'The host is not set up.'))
      : await checkLeaks(await supervisor.reconcileNow(), enforced),
    ...engineFindings(enginePanics),
    ...all.flatMap((warning) => {
      const check = OWN_CHECKS[warning.code];
      return check ? [finding(check, 'warning', phraseIn(warning))] : [];
    }),
    ...(warnings.length > 0
      ? [finding(phrase('check.routesAndDns', 'Routes and DNS'), 'warning', sentences(...warnings.map(phraseIn)))]
      : []),
  ];
}
