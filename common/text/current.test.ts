import { afterEach, expect, it } from 'vitest';
import { canSay, separator, setLanguage } from './current.ts';

const speak = (locale) => setLanguage({ locale, isRightToLeft: false, catalogue: {} });
afterEach(() => speak('en'));

it('follows each change of language', () => {
  const seen = ['fa', 'de', 'en-GB'].map((locale) => {
    speak(locale);
    return [separator(), canSay(undefined)];
  });
  expect(seen).toEqual([
    [' – ', false],
    [' · ', false],
    [' · ', true],
  ]);
});
