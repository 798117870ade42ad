// The language of this process. It is English until the app sets another, which the console never does.
import type { Phrase } from './phrase.ts';
import { translator } from './translator.ts';
import type { Language } from './translator.ts';

let language: Language = { locale: 'en', isRightToLeft: false, catalogue: {} };
let isEnglish = true;
let hasArabicDigits = false;

/** Call these when the text is shown, never at the top of a module: there, keep a `phrase` and `say` it later. */
export let { t, say } = translator(language);

export function setLanguage(next: Language): void {
  language = next;
  isEnglish = new Intl.Locale(next.locale).language === 'en';
  hasArabicDigits = new Intl.NumberFormat(next.locale).resolvedOptions().numberingSystem.startsWith('arab');
  ({ t, say } = translator(next));
}

export const currentLocale = () => language.locale;
export const currentDirection = () => (language.isRightToLeft ? 'rtl' : 'ltr');

/** False where `say` could only repeat English to someone who reads another language. */
export function canSay(phrase: Phrase | undefined): boolean {
  if (isEnglish) return true;
  if (!phrase) return false;
  return phrase.id === '' ? typeof phrase.values.text === 'object' : Object.hasOwn(language.catalogue, phrase.id);
}

/** Parts the facts of one line. The Arabic and the Persian zero are dots, so beside those digits it is a dash. */
export function separator(): string {
  return hasArabicDigits ? ' – ' : ' · ';
}
