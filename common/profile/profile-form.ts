// A profile as the app's form holds it. Each key is the field's path in a profile, which is also a diagnostic's path.
import * as z from 'zod';
import { withAsciiAddresses } from '../document/ascii-address.ts';
import { MAX_DOCUMENT_BYTES } from '../document/decode-text.ts';
import { MASK, MULTIPATH_MODES, TRANSPORTS } from './profile.ts';
import type { Profile } from './profile.ts';

const text = z.string().max(MAX_DOCUMENT_BYTES);
/** One entry on each line. */
const lines = z.string().max(MAX_DOCUMENT_BYTES);
/** Null stands for the secret that is stored, which the form never sees. */
const secret = text.nullable();
/** A profile's Boolean as text; empty where it is left out. */
const retransmit = z.enum(['', 'true', 'false']);

export const profileFormSchema = z.strictObject({
  name: text,
  url: lines,
  transport: z.enum(TRANSPORTS),
  httpProxy: text,
  'auth.type': z.enum(['none', 'bearer', 'basic', 'certificate', 'pkcs12', 'oidc']),
  'auth.token': secret,
  'auth.username': text,
  'auth.password': secret,
  'auth.cert': text,
  'auth.key': secret,
  /** Base64. */
  'auth.pkcs12': text,
  'auth.passphrase': text,
  'auth.issuer': text,
  'auth.clientId': text,
  'auth.clientSecret': secret,
  'auth.redirectPort': text,
  'auth.audience': text,
  'auth.scopes': lines,
  include: lines,
  exclude: lines,
  killSwitch: z.boolean(),
  allowLan: z.boolean(),
  'dns.servers': lines,
  'dns.domains': lines,
  'dns.search': lines,
  'tls.ca': text,
  'tls.pins': lines,
  'tls.serverName': text,
  addresses: lines,
  advertise: lines,
  mtu: text,
  retransmit,
  multipath: z.enum(MULTIPATH_MODES),
});

export type ProfileForm = z.infer<typeof profileFormSchema>;
export type FormKey = keyof ProfileForm;

const FIELDS = Object.entries(profileFormSchema.shape) as [FormKey, z.ZodType][];
const DEFAULTS: Partial<ProfileForm> = {
  transport: 'auto',
  'auth.type': 'none',
  killSwitch: true,
  allowLan: false,
  multipath: 'off',
};

const AUTH_KEYS: Record<ProfileForm['auth.type'], FormKey[]> = {
  none: [],
  bearer: ['auth.type', 'auth.token'],
  basic: ['auth.type', 'auth.username', 'auth.password'],
  certificate: ['auth.type', 'auth.cert', 'auth.key'],
  // The main process opens the file first, which makes the form a `certificate` one.
  pkcs12: [],
  oidc: [
    'auth.type',
    'auth.issuer',
    'auth.clientId',
    'auth.clientSecret',
    'auth.redirectPort',
    'auth.audience',
    'auth.scopes',
  ],
};

/** These take the digits of any keyboard. Names and secrets stay as they were typed. */
const NUMERIC_KEYS: FormKey[] = [
  'url',
  'include',
  'exclude',
  'dns.servers',
  'addresses',
  'advertise',
  'mtu',
  'auth.redirectPort',
];

type Fields = Record<string, unknown>;

/** `profile` has its secrets masked. Without one, this is the form for a new profile. */
export function formOf(profile?: Profile): ProfileForm {
  const entries = FIELDS.map(([key, kind]) => {
    const value = key.split('.').reduce<unknown>((parent, step) => (parent as Fields | undefined)?.[step], profile);
    if (kind === secret && value !== undefined) return [key, null];
    if (typeof value === 'number' || (kind === retransmit && value !== undefined)) return [key, String(value)];
    return [key, Array.isArray(value) ? value.join('\n') : (value ?? DEFAULTS[key] ?? '')];
  });
  return { ...(Object.fromEntries(entries) as ProfileForm), ...(!profile && { 'auth.type': 'bearer' }) };
}

/** The text of a profile file. What the form has no field for is carried over from `base`. */
export function documentOf(form: ProfileForm, base?: Profile): string {
  const document: Fields = structuredClone({ ...base, auth: undefined });
  for (const [key, kind] of FIELDS) {
    if (key.startsWith('auth.') && !AUTH_KEYS[form['auth.type']].includes(key)) continue;
    const given = NUMERIC_KEYS.includes(key) ? withAsciiAddresses(String(form[key])) : form[key];
    const typed = kind === retransmit && given ? given === 'true' : (given ?? MASK);
    const entries =
      kind === lines &&
      String(typed)
        .split('\n')
        .filter((line) => line.trim());
    const value = entries ? (entries.length > 1 ? entries : entries[0]) : typed === '' ? undefined : typed;
    const [outer = '', inner] = key.split('.');
    if (inner) document[outer] = { ...(document[outer] as Fields | undefined), [inner]: value };
    else document[outer] = value;
  }
  return JSON.stringify(document);
}
