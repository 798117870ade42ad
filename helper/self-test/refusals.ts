// Why a self-test does not run: it never takes the place of a tunnel or of a protection.
import { asRoot } from '../../common/app/systems.ts';
import { MasqueError } from '../../common/errors.ts';

export const REFUSALS = {
  another: 'another one is running. Wait for it to end.',
  managed: 'a policy manages this computer. Run it on one that has none.',
  lockdown: 'lockdown is on. If you can do without it for a minute, run `masque lockdown off` first.',
  persist: 'a tunnel is set to connect at boot. If you can do without it, run `masque down` first.',
  tunnel: 'a tunnel or its kill switch is in use. If you can do without it, run `masque down` first.',
  applications: 'programs that `masque exec` holds to the tunnel are still running. End them first.',
  remains: `a helper has left a tunnel or its kill switch. Start that helper, or lift it with ${asRoot('masque recover', process.platform)}.`,
  addresses: "this computer's networks use all the addresses that are set aside for tests. Run it on another network.",
} as const;

export function refusal(why: string): MasqueError {
  return new MasqueError('bad_request', `The self-test does not run while ${why}`);
}
