import { examineProfile } from '../../client/connect-profile.ts';
import { withHelper } from '../../client/helper-client.ts';
import { findManaged } from '../../client/managed-device.ts';
import { ProfileStore } from '../../client/profile-store.ts';
import { MasqueError, printable } from '../../common/errors.ts';
import type { Finding } from '../../common/app/helper-contract.ts';
import { asRoot } from '../../common/app/systems.ts';
import { englishJson } from '../../common/text/english-json.ts';
import { profileToUse } from '../profiles/profile-argument.ts';

const MAX_TEXT = 1000;
const HELPER_FAULTS: readonly string[] = ['helper_unavailable', 'helper_outdated', 'permission_denied'];

async function gather(target: string | undefined): Promise<Finding[]> {
  const store = new ProfileStore();
  const file =
    target === undefined || store.has(target) || (await findManaged(target)) ? undefined : await profileToUse(target);
  try {
    return await withHelper(async (helper) => {
      const { state } = await helper.call('status', {});
      const { lastUsed, profiles } = store.list();
      const usual = lastUsed ?? (profiles.length === 1 ? profiles[0]?.profile.name : undefined);
      const name = target ?? (state === 'disconnected' ? usual : undefined);
      return name && !file ? examineProfile(helper, store, name) : helper.call('doctor', { profile: file });
    });
  } catch (error) {
    if (!(error instanceof MasqueError) || !HELPER_FAULTS.includes(error.code)) throw error;
    const advice = `If it stopped while connected and traffic is still blocked, ${asRoot('masque recover', process.platform)} lifts the block.`;
    return [
      {
        check: 'Helper',
        outcome: 'failed',
        detail: error.message,
        ...(error.code === 'helper_unavailable' && { advice }),
      },
    ];
  }
}

export function describe({ check, outcome, detail, advice }: Finding): string {
  const head = `${outcome.padEnd(9)}${check.padEnd(17)}`;
  const lines = [detail, ...(advice ? [advice] : [])].map((text) => printable(text, MAX_TEXT));
  return head + lines.join(`\n${' '.repeat(head.length)}`);
}

/** Rejects, after printing, if any check failed. */
export async function showFindings(target: string | undefined, json: boolean): Promise<void> {
  const findings = await gather(target);
  console.log(json ? englishJson(findings) : findings.map(describe).join('\n'));
  const failed = findings.filter(({ outcome }) => outcome === 'failed').map(({ check }) => check);
  if (failed.length > 0) throw new MasqueError('internal', `These checks failed: ${failed.join(', ')}.`);
}
