import { expect, it } from 'vitest';
import { documentOf, formOf } from '../profile/profile-form.ts';
import { searchFor } from './typed.ts';

it('takes such digits in the form’s addresses and sizes, and leaves its name and secret alone', () => {
  const form = { ...formOf(), name: '۱', 'auth.token': '۲', mtu: '۱۴۰۰', include: '۱۰.۰.۰.۰/۸' };
  expect(JSON.parse(documentOf(form))).toMatchObject({
    name: '۱',
    auth: { token: '۲' },
    mtu: '1400',
    include: '10.0.0.0/8',
  });
});

it.each([
  ['istemci', 'İSTEMCİ', true],
  ['TARAYICI', 'Tarayıcı', true],
  ['editeur', 'Éditeur de texte', true],
  ['ويكي', 'ویکی', true],
  ['۱۰.۸', '10.8.0.0/24', true],
  ['mail', 'Éditeur de texte', false],
])('searches for %s in %s', (query, text, isFound) => {
  expect(searchFor(query)(text)).toBe(isFound);
});
