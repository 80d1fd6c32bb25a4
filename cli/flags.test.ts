import { expect, test } from 'vitest';
import { UserError } from '../core/user-error.js';
import { address, duration, number, oneOf, optional, parseFlags, repeated, required, text, toggle } from './flags.js';

const flags = {
  service: required(text('NAME'), 'the service'),
  listen: required(address, 'where to listen', { default: '127.0.0.1:80' }),
  'drain-time': optional(duration, 'how long'),
  weight: optional(number(-1, 100), 'the share'),
  output: optional(oneOf(['yaml', 'json']), 'the format', { short: 'o' }),
  file: repeated(text('PATH'), 'a file', { short: 'f' }),
  verbose: toggle('say more', { short: 'v' }),
};
const parse = (line, env = {}) => parseFlags(flags, line.split(' ').filter(Boolean), { LANEMESH_SERVICE: 'a', ...env });

test.each([
  ['', { service: 'a', listen: { host: '127.0.0.1', port: 80 }, weight: undefined, file: [], verbose: false }],
  ['--service b --service=c', { service: 'c' }],
  ['--service==c', { service: '=c' }],
  ['--listen [::1]:0', { listen: { host: '::1', port: 0 } }],
  ['--drain-time 1.5', { 'drain-time': 1500 }],
  ['--drain-time 250ms', { 'drain-time': 250 }],
  ['--drain-time 2m', { 'drain-time': 120_000 }],
  ['--weight -1', { weight: -1 }],
  ['-oyaml', { output: 'yaml' }],
  ['-o=json', { output: 'json' }],
  ['-f a -f - -vf b', { file: ['a', '-', 'b'], verbose: true }],
  ['--verbose=false', { verbose: false }],
])('%j', (line, values) => expect(parse(line).values).toMatchObject(values));

test('a variable comes before the default, unless it is empty', () => {
  const { values } = parse('', { LANEMESH_DRAIN_TIME: '1s', LANEMESH_VERBOSE: 'TRUE', LANEMESH_LISTEN: '' });
  expect(values).toMatchObject({ 'drain-time': 1000, verbose: true, listen: { port: 80 } });
  expect(parse('', { LANEMESH_LISTEN: 'h:1' }).values.listen).toEqual({ host: 'h', port: 1 });
});

test('whatever follows -- is an operand', () => {
  expect(parse('one -v two -- --weight x').operands).toEqual(['one', 'two', '--weight', 'x']);
});

test.each([
  ['--service', { LANEMESH_SERVICE: '' }, ['--service needs a value: NAME']],
  ['--service --verbose', {}, ['--service needs a value: NAME']],
  ['-f -v', {}, ['-f needs a value: PATH']],
  ['--constructor', {}, ['--constructor is not a flag']],
  ['--weight=', {}, ['--weight "" is not a number']],
  ['', { LANEMESH_VERBOSE: 'maybe' }, ['LANEMESH_VERBOSE "maybe" is not true or false']],
  [
    '--listen 80 --drain-time soon --weight 101 -o xml',
    { LANEMESH_SERVICE: '' },
    ['--service is required', 'is not HOST:PORT', 'is not a duration', 'from -1 to 100', 'not one of yaml, json'],
  ],
])('%j with %j is refused', (line, env, messages) => {
  let error;
  try {
    parse(line, env);
  } catch (thrown) {
    error = thrown;
  }
  expect(error).toBeInstanceOf(UserError);
  expect(error.message.split('\n')).toEqual(messages.map((message) => expect.stringContaining(message)));
});
