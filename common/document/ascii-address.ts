// Addresses and numbers as a Persian, Arabic or East Asian keyboard types them, or as a right-to-left page gives them.

const DIRECTION_MARKS = /\p{Bidi_Control}/gu;
/** Arabic-Indic and Persian digits, the Arabic decimal mark, ideographic stops, and full-width ASCII. */
const FOREIGN = /[\u0660-\u0669\u06f0-\u06f9\u066b\u3002\uff61\uff0a\uff0d-\uff1a\uff21-\uff26\uff41-\uff46]/g;
const WORD = /[\p{L}\p{M}\p{Nd}.:/*\u066b\u3002\uff61\uff0a\uff0d-\uff0f\uff1a-]+/gu;
/** Letters count only beside a colon, since `۱۲۳.de` is a name, and another than `123.de`. */
const ADDRESS = /^[\d./*-]+$|^(?=.*:)[\da-f.:/-]+$/i;
const HOST_AND_PORT = /^([a-z]+:\/\/)?([^:/]+)(:\d+)?(?:\/|$)/i;

function asciiOf(character: string): string {
  if ('\u066b\u3002\uff61'.includes(character)) return '.';
  // Both rows of digits start at a multiple of 16.
  return character < '\u0700' ? String(character.charCodeAt(0) % 16) : character.normalize('NFKC');
}

/** Respells every such character, even in a name: for comparing texts, not for keeping them. */
export const withAsciiForms = (text: string) => text.replace(FOREIGN, asciiOf);

function respellHost(host: string): string {
  const ascii = withAsciiForms(host);
  if (ADDRESS.test(ascii)) return ascii;
  const dotted = host.replace(/[\u3002\uff0e\uff61]/g, '.');
  return /^\p{ASCII}+$/u.test(dotted) ? dotted : host;
}

function respellWord(word: string): string {
  const ascii = withAsciiForms(word);
  if (ADDRESS.test(ascii)) return ascii;
  const [, scheme = '', host, port = ''] = HOST_AND_PORT.exec(ascii) ?? [];
  if (!host) return word;
  // Each character is respelled as one, so the parts lie at the same places in both.
  const hostEnd = scheme.length + host.length;
  return scheme + respellHost(word.slice(scheme.length, hostEnd)) + port + word.slice(hostEnd + port.length);
}

/** Drops direction marks, and respells each address, port and number. Names and paths keep their digits. */
export function withAsciiAddresses(text: string): string {
  if (!/[\u0600-\uffff]/.test(text)) return text;
  const visible = text.replace(DIRECTION_MARKS, '');
  if (visible.search(FOREIGN) < 0) return visible;
  return visible.replace(WORD, respellWord);
}
