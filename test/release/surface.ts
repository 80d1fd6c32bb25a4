// What a build offers its users, as one line for each fact. It is read from outside, so it works on any release.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import ts from 'typescript';
import { expect } from 'vitest';
import { parseAllDocuments } from 'yaml';
import { eventually } from '../support/eventually.js';
import { echoServer, inParallel, send } from '../support/http.js';
import { ingress, lane, laneGroup, Mesh, onHeader, plugin } from '../support/mesh.js';
import { chatOf, errs, modelProvider, post, providerAt } from '../support/model-provider.js';
import { runProcess } from '../support/processes.js';

const lanemeshOf = (build, args, options = {}) =>
  runProcess(process.execPath, [join(build, 'bin/lanemesh.js'), ...args], options);

/** Commands and their flags, from the usage texts. */
async function commands(build) {
  const overview = await lanemeshOf(build, ['--help']);
  const names = [...overview.stdout.matchAll(/^ {2}([a-z-]+) {2}/gm)].map(([, name]) => name);
  const facts = [];
  await inParallel(names.length, 2, async (index) => {
    const name = names[index];
    const { stdout } = await lanemeshOf(build, [name, '--help']);
    facts.push(`lanemesh ${name}`);
    for (const [line, short, flag, value] of stdout.matchAll(/^ {2}(?:(-\w), )?(--[\w-]+)(?: (\S+))?.*$/gm)) {
      const subject = `lanemesh ${name} ${flag}`;
      const fallback = /\(default (.*)\)$/.exec(line)?.[1];
      facts.push(`${subject} ${value ? 'takes a value' : 'is a switch'}`);
      if (short) facts.push(`${subject} is also ${short}`);
      if (fallback) facts.push(`${subject} defaults to ${fallback}`);
      else if (!line.endsWith('(required)')) facts.push(`${subject} may be left out`);
      if (value?.includes('|')) facts.push(...value.split('|').map((choice) => `${subject} accepts ${choice}`));
    }
  });
  return facts;
}

/** Variables that stand for the proxies' flags, and those that the built code names. */
async function variables(build) {
  const facts = [];
  for (const command of ['sidecar', 'gateway']) {
    const { stdout } = await lanemeshOf(build, [command, '--help']);
    const flags = [...stdout.matchAll(/^ {2}--([\w-]+)/gm)].map(([, flag]) => flag);
    const env = Object.fromEntries(flags.map((flag) => [`LANEMESH_${flag.toUpperCase().replaceAll('-', '_')}`, '?']));
    // A variable that is read is named in a complaint, unless any text will do. The unknown flag prevents a start.
    const { stderr } = await lanemeshOf(build, [command, '--no-such-flag'], { env });
    facts.push(...(stderr.match(/LANEMESH_\w+/g) ?? []).map((name) => `lanemesh ${command} reads ${name}`));
  }
  const dist = join(build, 'dist');
  for (const file of readdirSync(dist, { recursive: true }).filter((name) => name.endsWith('.js'))) {
    const names = readFileSync(join(dist, file), 'utf8').match(/\b(?:LANEMESH|OTEL)_[A-Z_]*[A-Z]\b/g) ?? [];
    // The gateway sets this one for its own workers.
    facts.push(...names.filter((name) => name !== 'LANEMESH_WORKER_NUMBER').map((name) => `the code names ${name}`));
  }
  // The Java agent reads the variable OTEL_A_B as the setting otel.a.b.
  const java = join(build, 'sdk/java/src/main');
  const sources = existsSync(java) ? readdirSync(java, { recursive: true }) : [];
  for (const file of sources.filter((name) => name.endsWith('.java'))) {
    const settings = readFileSync(join(java, file), 'utf8').match(/(?<=")otel(?:\.[a-z]+)+(?=")/g) ?? [];
    facts.push(...settings.map((name) => `the code names ${name.toUpperCase().replaceAll('.', '_')}`));
  }
  return facts;
}

function* fieldsOf(path, schema) {
  yield `${path} is ${schema.type ?? 'of any type'}`;
  if (schema.default !== undefined) yield `${path} defaults to ${JSON.stringify(schema.default)}`;
  for (const choice of schema.enum ?? []) yield `${path} accepts ${choice}`;
  if (schema.items) yield* fieldsOf(`${path}[]`, schema.items);
  for (const [name, field] of Object.entries(schema.properties ?? {})) {
    if (!schema.required?.includes(name)) yield `${path}.${name} may be left out`;
    yield* fieldsOf(`${path}.${name}`, field);
  }
}

function crds(build) {
  const documents = parseAllDocuments(readFileSync(join(build, 'deploy/plain/crds.yaml'), 'utf8'));
  const definitions = documents.map((document) => document.toJS()).filter(Boolean);
  return definitions.flatMap(({ spec: { group, names, scope, versions } }) => {
    const aliases = [names.plural, names.singular, ...(names.shortNames ?? [])];
    const served = versions.filter((version) => version.served);
    return [
      `${names.kind} is ${scope}`,
      ...aliases.map((alias) => `${names.kind} is called ${alias}`),
      ...served.flatMap(({ name, schema }) => [...fieldsOf(`${group}/${name} ${names.kind}`, schema.openAPIV3Schema)]),
    ];
  });
}

/** The package's entries, with the values and types that each exports. */
function exported(build) {
  const { bin, exports } = JSON.parse(readFileSync(join(build, 'package.json'), 'utf8'));
  const facts = Object.keys(bin).map((name) => `the package installs ${name}`);
  const sources = new Map();
  for (const [entry, files] of Object.entries(exports)) {
    const file = files.default ?? files;
    expect(readFileSync(join(build, file), 'utf8')).not.toBe('');
    facts.push(`the package has ${entry}`);
    if (files.types) sources.set(entry, join(build, file.replace('dist/', '').replace(/\.js$/, '.ts')));
  }
  // From the sources, since `npm test` does not build declarations.
  const program = ts.createProgram([...sources.values()], { module: ts.ModuleKind.NodeNext, noLib: true, types: [] });
  const checker = program.getTypeChecker();
  for (const [entry, source] of sources) {
    const names = checker.getExportsOfModule(checker.getSymbolAtLocation(program.getSourceFile(source)));
    facts.push(...names.map(({ name }) => `${entry} exports ${name}`));
  }
  return facts;
}

/** A gateway with every plugin that has metrics, and two sidecars, after requests that give each metric a sample. */
async function busyProxies(build, scope) {
  const mesh = new Mesh(scope, undefined, build);
  // It stands for a broker, Redis and a collector that are all down.
  const broken = await scope.listen(createServer((socket) => socket.destroy()));
  const overloaded = await modelProvider(scope, errs(500));
  const model = await modelProvider(scope);
  const providers = [
    providerAt(overloaded, { priority: 1 }),
    providerAt(model, { options: { input_cost: 1, output_cost: 1 } }),
  ];
  const on = (name, type, config) => plugin(type, { type, config, targets: { ingresses: [name] } });
  const routes = [
    ingress('shop', { '/': 'shop' }),
    ingress('chat', { '/v1': 'shop' }),
    on('shop', 'proxy-cache', { cache_strategy: 'memory' }),
    on('shop', 'rocketmq-logger', { nameserver_list: [`127.0.0.1:${broken}`], topic: 'log', max_pending_entries: 1 }),
    on('chat', 'ai-statistics', {}),
    on('chat', 'ai-data-masking', { deny_words: ['forbidden'], system_deny: false }),
    on('chat', 'ai-proxy-multi', { providers }),
  ];
  await mesh.apply(
    laneGroup('shop', { services: ['shop'] }),
    lane('gray', { group: 'shop', match: onHeader('x-canary', 'gray') }),
  );
  const app = await scope.listen(echoServer());
  const [sidecar, gateway, workers] = await Promise.all([
    mesh.sidecar({ service: 'shop', app, flags: ['--probes', '{}'] }),
    mesh.gateway(routes, {
      flags: ['--access-log', '--redis', `redis://127.0.0.1:${broken}`],
      env: { OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${broken}` },
    }),
    mesh.gateway([], { flags: ['--workers', '2'] }),
  ]);
  await mesh.settled();

  for (const headers of [{}, {}, { 'x-canary': 'gray' }]) await send(gateway.port, '/', { headers });
  await send(sidecar.outbound, 'http://shop/', { headers: { host: 'shop' } });
  for (const chat of [chatOf(), chatOf('Hi', { stream: true }), chatOf('forbidden')]) await post(gateway, chat);
  return { sidecar, gateway, workers };
}

function metricsIn(page) {
  const types = [...page.matchAll(/^# TYPE (\w+) (\w+)$/gm)].map(([, name, type]) => `${name} is a ${type}`);
  const labels = [...page.matchAll(/^(\w+)\{(.*)\} /gm)].flatMap(([, name, pairs]) =>
    [...pairs.matchAll(/(\w+)="((?:\\.|[^"\\])*)"/g)].map(([, label, value]) =>
      label === 'le' ? `${name} has the bound ${value}` : `${name} has the label ${label}`,
    ),
  );
  return [...types, ...labels];
}

/** The path of every field in a JSON document. Service keys, which have a slash, become `*`. */
function* pathsIn(value, path = '') {
  if (typeof value !== 'object' || value === null) return;
  for (const [key, item] of Object.entries(value)) {
    if (Array.isArray(value)) {
      yield* pathsIn(item, `${path}[]`);
      continue;
    }
    const field = `${path}.${key.includes('/') ? '*' : key}`;
    yield field;
    yield* pathsIn(item, field);
  }
}

/** The last two end a sidecar. */
const ADMIN_ROUTES = [
  'GET /healthz',
  'GET /startupz',
  'GET /readyz',
  'GET /metrics',
  'GET /config',
  'GET /plugins',
  'GET /routes',
  'POST /leave',
  'POST /quit',
];

async function adminRoutes(name, proxy) {
  const facts = [];
  for (const route of ADMIN_ROUTES) {
    const [method, path] = route.split(' ');
    const response = await send(proxy.admin, path, { method });
    if (response.status !== 200) continue;
    const type = response.headers['content-type'];
    facts.push(`${name} answers ${route} with ${type}`);
    if (type !== 'application/json') continue;
    facts.push(...[...pathsIn(response.json())].map((field) => `${name} answers ${route} with ${field}`));
  }
  return facts;
}

/** Metrics with their labels, and admin routes with the fields of their JSON. */
async function adminPorts(build, scope) {
  const facts = [];
  for (const [name, proxy] of Object.entries(await busyProxies(build, scope))) {
    await eventually(async () => expect((await send(proxy.admin, '/readyz')).status).toBe(200));
    facts.push(...metricsIn(await proxy.metrics()).map((fact) => `${name} metric ${fact}`));
    facts.push(...(await adminRoutes(name, proxy)));
  }
  return facts;
}

/** By the name of its fixture: what reads one part of the surface. */
export const surface = { commands, variables, crds, exports: exported, 'admin-ports': adminPorts };
