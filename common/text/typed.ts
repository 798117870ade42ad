// What people type on keyboards other than a Latin one.
import { withAsciiForms } from '../document/ascii-address.ts';

/** Turkish has two letters i, and Arabic and Persian keyboards differ in two letters that look alike. */
const SAME_LETTERS: Record<string, string> = { ı: 'i', ي: 'ی', ك: 'ک' };

const folded = (text: string) =>
  withAsciiForms(text)
    .normalize('NFKD')
    .replace(/[\p{M}\p{Cf}]/gu, '')
    .toLowerCase()
    .replace(/[ıيك]/g, (letter) => SAME_LETTERS[letter] ?? letter);

/** Tells whether a text holds the query, whatever the case, accents and digits of either. */
export function searchFor(query: string): (text: string) => boolean {
  const wanted = folded(query).trim();
  return (text) => folded(text).includes(wanted);
}
