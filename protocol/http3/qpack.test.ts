import fc from 'fast-check';
import { expect, test } from 'vitest';
import { WireError } from '../wire/wire.ts';
import { ConnectionError, ERROR, SETTING } from './codes.ts';
import { controlParser, controlPreface } from './control-stream.ts';
import { decodeHuffman, encodeHuffman } from './huffman.ts';
import { readRequestHead, readResponseHead } from './message-head.ts';
import { decodeFields, encodeFields } from './qpack.ts';
import { STATIC_TABLE } from './qpack-static-table.ts';

const hex = (text) => Buffer.from(text.replace(/\s/g, ''), 'hex');
const texts = fc.oneof(
  fc.uint8Array({ size: 'medium' }).map((bytes) => Buffer.from(bytes).toString('latin1')),
  fc.lorem({ maxCount: 40 }),
);
const entries = fc.constantFrom(...STATIC_TABLE);
const fields = fc.array(
  fc.oneof(
    entries,
    fc.tuple(
      entries.map(([name]) => name),
      texts,
    ),
    fc.tuple(texts, texts),
  ),
);
const damage = fc.array(fc.tuple(fc.nat(), fc.nat(255)));
const damaged = (bytes, changes) => changes.map(([at, byte]) => Buffer.from(bytes.with(at % bytes.length, byte)));

/** Anything but a refusal of the peer fails the test. */
function expectClean(action) {
  try {
    action();
  } catch (error) {
    expect(error instanceof WireError || error instanceof ConnectionError, String(error)).toBe(true);
  }
}

test('the examples of RFC 9204 and RFC 7541 are read as given', () => {
  expect(decodeFields(hex('0000 510b 2f69 6e64 6578 2e68 746d 6c'))).toEqual([[':path', '/index.html']]);
  expect(encodeHuffman(Buffer.from('www.example.com'))).toEqual(hex('f1e3 c2e5 f23a 6ba0 ab90 f4ff'));
  expect([STATIC_TABLE.length, STATIC_TABLE[15], STATIC_TABLE[98]]).toEqual([
    99,
    [':method', 'CONNECT'],
    ['x-frame-options', 'sameorigin'],
  ]);
});

test('every byte survives the Huffman code', () => {
  const bytes = Buffer.from(Array.from({ length: 256 }, (_, byte) => byte));
  expect(decodeHuffman(encodeHuffman(bytes))).toEqual(bytes);
});

test.each(['ff', '00', 'ffffffff'])('the Huffman string %s is refused', (text) => {
  expect(() => decodeHuffman(hex(text))).toThrow(WireError);
});

test('header fields survive a round trip, and never the loss of a byte inside one', () => {
  fc.assert(
    fc.property(fields, texts, (given, value) => {
      expect(decodeFields(encodeFields(given))).toEqual(given);
      const cut = encodeFields([...given, ['note', value]]).subarray(0, -1);
      expect(() => decodeFields(cut)).toThrow(expect.objectContaining({ code: ERROR.qpackDecompression }));
    }),
  );
});

test('a credential is marked as never to be indexed', () => {
  expect(encodeFields([['authorization', 'Bearer x']])[2] & 0b1111_0000).toBe(0b0111_0000);
});

test('a few bytes cannot unfold into a great many fields', () => {
  expect(() => decodeFields(hex(`0000 ${'fa'.repeat(10_000)}`))).toThrow(
    expect.objectContaining({ reason: 'excessive' }),
  );
});

test('damaged header sections are read or refused, and nothing else', () => {
  fc.assert(
    fc.property(fields, damage, fc.uint8Array(), (given, changes, noise) => {
      for (const section of [...damaged(encodeFields(given), changes), Buffer.of(0, 0, ...noise)]) {
        for (const read of [readRequestHead, readResponseHead]) expectClean(() => read(decodeFields(section)));
      }
    }),
  );
});

test('a damaged control stream is read or refused, and nothing else', () => {
  const parse = (role, bytes) => {
    const seen = [];
    const parser = controlParser(role, { settings: (value) => seen.push(value), goAway: () => seen.push('goAway') });
    while (bytes.length > 0) bytes = parser.read(bytes);
    return seen;
  };
  const sound = Buffer.concat([controlPreface([SETTING.datagram]).subarray(1), hex('07 01 04')]);
  expect(parse('client', sound)).toEqual([{ datagrams: true, extendedConnect: false, timestamps: false }, 'goAway']);
  fc.assert(
    fc.property(fc.constantFrom('client', 'server'), damage, fc.uint8Array(), (role, changes, noise) => {
      for (const bytes of [...damaged(sound, changes), Buffer.of(...sound, ...noise)])
        expectClean(() => parse(role, bytes));
    }),
  );
});
