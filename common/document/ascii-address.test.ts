import { domainToASCII } from 'node:url';
import { describe, expect, it } from 'vitest';
import { readProfile } from '../profile/profile-file.ts';
import { readRouteList } from '../profile/route-list/route-list.ts';
import { withAsciiAddresses } from './ascii-address.ts';

const read = (fields) => readProfile(JSON.stringify({ url: 'vpn.example', ...fields })).profile;
const digitsFrom = (zero) => (text) => text.replace(/\d/g, (digit) => String.fromCharCode(zero + Number(digit)));
const fullWidth = (text) => text.replace(/[!-~]/g, (mark) => String.fromCharCode(mark.charCodeAt(0) + 0xfee0));

describe.each([
  ['Persian digits', digitsFrom(0x6f0)],
  ['Arabic digits and decimal marks', (text) => digitsFrom(0x660)(text).replaceAll('.', '٫')],
  ['full-width characters', fullWidth],
  ['ideographic stops', (text) => text.replaceAll('.', '。')],
  ['an embedding', (text) => `\u202a${text}\u202c\u200f`],
  ['isolates and marks', (text) => `\u2066${text.replaceAll('.', '\u061c.')}\u2069`],
])('written with %s', (_, spell) => {
  it('fields mean what they do in ASCII', () => {
    const fields = (write) => ({
      url: write('192.0.2.1:8443'),
      include: ['10.1.0.0/16', '10.2.0.0 255.255.0.0', '10.3.0.1-10.3.0.9', '2001:db8::/32'].map(write),
      dns: { servers: write('10.0.0.53') },
      addresses: write('10.9.8.7/32'),
      mtu: write('1400'),
    });
    expect(read(fields(spell))).toEqual(read(fields(String)));
    expect(read({ url: `https://${spell('192.0.2.1')}/ip` }).url).toBe('https://192.0.2.1/ip');
  });

  it('a route list loses no row', () => {
    const [first, second] = ['10.1.0.0/16', '10.2.0.0/24'];
    const files = [
      `${spell(first)}\n${spell(second)}`,
      `name,network,length\nدفتر,${spell('10.1.0.0')},${spell('16')}\n北京,${spell('10.2.0.0')},${spell('24')}`,
      JSON.stringify({ networks: [spell(first), spell(second)] }),
    ];
    for (const file of files) expect(readRouteList(file)).toMatchObject({ entries: [first, second], warnings: [] });
  });

  it('a wrong address is refused, and never taken for a name', () => {
    for (const wrong of ['10.0.0.256', '10.0.0']) {
      expect(() => read({ include: spell(wrong) })).toThrow(`"${wrong}" is not a network`);
      expect(() => readRouteList(`10.1.0.0/16\n${spell(wrong)}`)).toThrow(`line 2, column 1: "${wrong}" is not`);
    }
  });
});

it('leaves the digits of names and secrets as they are', () => {
  const auth = { type: 'basic', username: '۱۲۳', password: '۱۲.۳\u200f۴' };
  expect(read({ name: '۱۴۰۳', auth, include: ['سایت۱.ir', '۱۲۳.de'] })).toMatchObject({
    name: '۱۴۰۳',
    auth,
    include: ['سایت۱.ir', '۱۲۳.de'].map((name) => domainToASCII(name)),
  });
});

it('picks by a label in Persian digits', () => {
  expect(readRouteList('network,region\n10.1.0.0/16,۱\n10.2.0.0/16,۲', 'list', ['region=۲']).entries).toEqual([
    '10.2.0.0/16',
  ]);
});

it.each(['،', '，', '、'])('refuses addresses that are joined by %s', (comma) => {
  const both = `10.1.0.0/16${comma}10.2.0.0/16`;
  expect(() => read({ include: both })).toThrow('is not a network');
  expect(() => readRouteList(both)).toThrow('is not a network');
});

it.each([
  ['۱۰٫۸٫۰٫۹/۲۴', '10.8.0.9/24'],
  ['vpn.example.com:٨٤٤٣', 'vpn.example.com:8443'],
  ['１９２。１６８．０。１：５３', '192.168.0.1:53'],
  ['۱۰.۰.۰.۱\nدفتر۲.example', '10.0.0.1\nدفتر۲.example'],
  ['دفتر۲.example:۴۴۳ ۱۰.۰.۰.۱', 'دفتر۲.example:443 10.0.0.1'],
  ['https://۱۹۲.۰.۲.۱:۸۴۴۳/۱', 'https://192.0.2.1:8443/۱'],
  ['vpn。example。com', 'vpn.example.com'],
])('reads %j as %j', (typed, read) => {
  expect(withAsciiAddresses(typed)).toBe(read);
});
