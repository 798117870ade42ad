// Which profile the doctor checks, and with whose sign-in. Another account's serves only for the tunnel that runs on it,
// which all accounts share.
import type { HelperParams } from '../../common/app/helper-contract.ts';
import type { Profile } from '../../common/profile/profile.ts';
import type { SignIns } from '../../tunnel/sign-ins.ts';
import { DEVICE_UID } from '../managed/enforcer.ts';
import type { Enforcer } from '../managed/enforcer.ts';
import { sessionOf } from '../states/state.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';

export interface Subject {
  profile: Profile;
  signIns: SignIns;
}

export function subjectOf(
  { profile: own, managed, signIn }: HelperParams<'doctor'>,
  uid: number,
  { supervisor, enforcer, signIns }: { supervisor: Supervisor; enforcer: Enforcer; signIns: SignIns },
): Subject | undefined {
  if (managed !== undefined) return enforcer.forDoctor(managed);
  if (own) return { profile: own, signIns: signIns.beside(uid, own, signIn) };
  const session = sessionOf(supervisor.state);
  if (!session) return undefined;
  const { profile, owner } = session;
  const giver = owner === 'managed' ? DEVICE_UID : owner;
  return { profile, signIns: signIns.beside(signIn ? uid : giver, profile, signIn) };
}
