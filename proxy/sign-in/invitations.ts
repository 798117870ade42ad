// Turns an invitation into a device, once.
import { messageOf } from '../../common/errors.ts';
import type { Redemption } from '../../common/profile/invitation.ts';
import { OUTCOME_FIELD, REFUSAL_STATUS } from '../../protocol/http/redemption.ts';
import type { Outcome } from '../../protocol/http/redemption.ts';
import { CAPSULE_PROTOCOL } from '../../protocol/http/tunnel-stream.ts';
import type { HttpRequest } from '../../protocol/server/http-server.ts';
import type { Logger } from '../../system/logger.ts';
import type { Config } from '../config/config.ts';
import { normalName } from '../config/names.ts';
import type { Store } from '../store/store.ts';
import type { Device, Invitation, User } from '../store/user-record.ts';
import { FailureCount } from './failure-count.ts';
import { sameHash, sha256, userOfToken } from './secrets.ts';

export const MAX_DEVICES_PER_USER = 64;
const DAY_MS = 86_400_000;

interface Verdict {
  outcome: Outcome;
  invitation: Invitation;
  /** The device to add. A device that asks again, having lost the answer, is there already. */
  device?: Device;
  /** An expired device that makes room for it. */
  displaced?: Device;
}

function longestExpired(devices: readonly Device[], now: number): Device | undefined {
  const endOf = ({ expires }: Device) => (expires === null ? Infinity : Date.parse(expires));
  return devices.filter((device) => endOf(device) <= now).sort((a, b) => endOf(a) - endOf(b))[0];
}

/** Undefined for a code that is not this user's. */
function judge(user: User | undefined, asked: Redemption, isDisabled: boolean): Verdict | undefined {
  const [code, token, now] = [sha256(asked.code), sha256(asked.token), Date.now()];
  const invitation = user?.invitations.find((other) => sameHash(other.sha256, code));
  if (!user || !invitation) return undefined;
  const { id, used, expires, deviceDays } = invitation;
  const holder = user.devices.find((device) => sameHash(device.sha256, token));
  if (used) return { invitation, outcome: holder?.id === id ? 'redeemed' : 'used' };
  // One token for two devices would outlast the revocation of either.
  if (holder) return undefined;
  if (Date.parse(expires) <= now) return { invitation, outcome: 'expired' };
  if (user.disabled || isDisabled) return { invitation, outcome: 'disabled' };
  const isFull = user.devices.length >= MAX_DEVICES_PER_USER;
  const displaced = isFull ? longestExpired(user.devices, now) : undefined;
  if (isFull && !displaced) return { invitation, outcome: 'too_many_devices' };
  const end = deviceDays === null ? null : new Date(now + deviceDays * DAY_MS).toISOString();
  const device = { id, ...asked.device, sha256: token, created: new Date(now).toISOString(), expires: end };
  return { invitation, outcome: 'redeemed', device, displaced };
}

export class Invitations {
  readonly #store: Store;
  readonly #log: Logger;
  readonly #failures = new FailureCount();

  constructor(store: Store, log: Logger) {
    this.#store = store;
    this.#log = log;
  }

  /** False, with no answer given, for a wrong code and for any code past the limit on wrong ones. */
  async answer(request: HttpRequest, asked: Redemption | 'malformed', config: Config): Promise<boolean> {
    const from = request.peer.address;
    const name = (asked !== 'malformed' && userOfToken(asked.code)) || '';
    // All of a forwarder's clients share its address, so there the name that is being tried stands in for it.
    const source = request.peerIsForwarder ? `name ${sha256(name)}` : from;
    const refuse = (reason: string) => {
      this.#log.warn('Invitation refused', { reason, from });
      return false;
    };
    if (this.#failures.of(source, Date.now()) >= config.limits.failedSignInsPerMinute)
      return refuse('too_many_failures');
    const isWellFormed = asked !== 'malformed' && userOfToken(asked.token) === name;
    const outcome = isWellFormed && (await this.#redeem(name, asked, from, config));
    if (!outcome) {
      this.#failures.add(source, Date.now());
      return refuse('wrong_code');
    }
    const fields = { [OUTCOME_FIELD]: outcome };
    if (outcome === 'redeemed')
      request
        .accept({ ...CAPSULE_PROTOCOL, ...fields })
        .data.resume()
        .end();
    else {
      this.#log.warn('Invitation refused', { reason: outcome, from, user: name });
      request.respond(REFUSAL_STATUS[outcome], fields);
    }
    return true;
  }

  async #redeem(name: string, asked: Redemption, from: string, config: Config): Promise<Outcome | undefined> {
    const { users, audit, sightings } = this.#store;
    const isDisabled = config.users.get(normalName(name))?.disabled ?? false;
    const report = (what: string) => (error: unknown) => void this.#log.error(what, { error: messageOf(error) });
    // Read first, so that no stranger makes the store write or lock.
    let verdict = judge(await users.read(name).catch(report("A user's record cannot be read")), asked, isDisabled);
    if (!verdict?.device) return verdict?.outcome;
    try {
      await users.update([name], (user) => {
        verdict = judge(user, asked, isDisabled);
        const device = verdict?.device;
        if (!user || !device) return user;
        const invitations = user.invitations.map((one) =>
          one.id === device.id ? { ...one, used: device.created } : one,
        );
        const kept = user.devices.filter((other) => other !== verdict?.displaced);
        return { ...user, invitations, devices: [...kept, device] };
      });
    } catch (error) {
      report('A new device cannot be stored')(error);
      return 'failed';
    }
    const { device, displaced, outcome } = (verdict as Verdict | undefined) ?? {};
    if (device) {
      this.#log.info('Invitation redeemed', { user: name, device: device.id, displaced: displaced?.id, from });
      const change = { action: 'redeem', by: from, user: name, device: device.id, detail: device.name };
      await audit.append([change]).catch(report('The audit log cannot be written'));
    }
    if (displaced) await sightings.remove([displaced.id]).catch(() => {});
    return outcome;
  }
}
