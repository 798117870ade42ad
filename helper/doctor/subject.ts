// Which profile the doctor checks, and with whose sign-in: never with what another account gave the helper.
import type { HelperParams } from '../../common/app/helper-contract.ts';
import type { Profile } from '../../common/profile/profile.ts';
import { phrase } from '../../common/text/phrase.ts';
import type { Phrase } from '../../common/text/phrase.ts';
import type { SignIns } from '../../tunnel/sign-ins.ts';
import { DEVICE_UID } from '../managed/enforcer.ts';
import type { Enforcer } from '../managed/enforcer.ts';
import { sessionOf } from '../states/state.ts';
import type { Supervisor } from '../supervisor/supervisor.ts';

export type Subject = { profile: Profile; signIns: SignIns } | { whyNone: Phrase };

export const ANOTHER_ACCOUNTS = phrase(
  'request.anotherAccount',
  'The profile in use belongs to another account. Use one of your own.',
);

export function subjectOf(
  { profile: own, managed, signIn }: HelperParams<'doctor'>,
  uid: number,
  { supervisor, enforcer, signIns }: { supervisor: Supervisor; enforcer: Enforcer; signIns: SignIns },
): Subject {
  if (managed !== undefined) return enforcer.forDoctor(managed);
  if (own) return { profile: own, signIns: signIns.beside(uid, own, signIn) };
  const session = sessionOf(supervisor.state);
  if (!session) return { whyNone: phrase('doctor.noProfile', 'No profile is in use. Name one to check its proxy.') };
  if (supervisor.isAnotherAccounts(uid)) return { whyNone: ANOTHER_ACCOUNTS };
  const { profile, owner } = session;
  const giver = owner === 'managed' ? DEVICE_UID : owner;
  return { profile, signIns: signIns.beside(signIn ? uid : giver, profile, signIn) };
}
