import { lineField } from '../document/fields.ts';
import { parseIp } from '../net/ip.ts';
import { lenient } from '../document/lenient.ts';
import { tryParseTemplate, WELL_KNOWN_IP_PATH } from '../net/uri-template.ts';
import { tidyDomain } from '../document/written-address.ts';
import { saying } from '../document/issues.ts';
import { withAsciiAddresses } from '../document/ascii-address.ts';
import { phrase } from '../text/phrase.ts';

/** `host[:port]` and a URL without a path stand for the well-known template (RFC 9484 section 3). */
function tidyProxyUrl(written: string): string {
  const text = withAsciiAddresses(written);
  if (/^(?!https:)[a-z]+:\/\//i.test(text)) return text;
  const [, authority = '', path] = /^(?:https:\/\/)?([^/?#]*)(.*)$/is.exec(text) ?? [];
  const host = parseIp(authority)?.family === 6 ? `[${authority}]` : authority.replace(/^[^:]+/, tidyDomain);
  // A browser's address bar encodes the braces.
  const rest = path?.replace(/%7B(target|ipproto)%7D/gi, '{$1}');
  return `https://${host}${!rest || (rest === '/' && !text.includes('://')) ? WELL_KNOWN_IP_PATH : rest}`;
}

export const proxyUrlField = lenient(
  lineField(2048).superRefine((text, context) => {
    const template = tryParseTemplate(text);
    if ('english' in template) context.addIssue({ code: 'custom', ...saying(template) });
  }),
  // Commas also stand inside a template's braces and queries.
  { tidy: tidyProxyUrl, split: (text) => text.split(text.includes('/') ? /[,;]?\s+|[,;](?=https:)/i : /[\s,;]+/) },
);

export function parseUrl(text: string): URL | undefined {
  try {
    return new URL(text);
  } catch {
    return undefined;
  }
}

export const httpProxyField = lenient(
  lineField(2048).refine(
    (text) => {
      const url = parseUrl(text);
      return url?.protocol === 'http:' && url.pathname + url.search + url.hash === '/';
    },
    saying(() => phrase('field.notValue', 'must be {value}', { value: 'http://[user:password@]host:port' })),
  ),
  { tidy: (text) => (text.includes('://') ? text : `http://${text}`) },
);

/** Plain HTTP is for this machine only. */
export function isSafeWebUrl(text: string): boolean {
  const url = parseUrl(text);
  return url?.protocol === 'https:' || (url?.protocol === 'http:' && isLoopbackHost(url.hostname));
}

export function isLoopbackHost(hostname: string): boolean {
  return /^(localhost|127(\.\d+){3}|\[::1\])$/.test(hostname);
}

export const NOT_HTTPS = phrase('field.notHttps', 'must be an https URL');

export const issuerField = lineField(2048).refine(isSafeWebUrl, saying(NOT_HTTPS));
