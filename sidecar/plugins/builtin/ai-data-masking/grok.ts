import { didYouMean, UserError } from '../../kit/index.js';

const r = String.raw;
const OCTET = r`(?:25[0-5]|2[0-4]\d|[01]?\d?\d)`;
const HEX = '[0-9A-Fa-f]';
const GROUP = `(?:${HEX}{1,4}:)`;
const LABEL = '[0-9A-Za-z](?:[0-9A-Za-z_-]*[0-9A-Za-z])?';

// RE2 cannot look ahead. Where that leaves a choice, a pattern takes too much rather than leave part of a value behind.
const patterns: Record<string, string> = {
  MOBILE: r`\d{17}[Xx]|\d{8,}`,
  IDCARD: r`\d{17}[0-9Xx]|\d{15}`,

  USERNAME: r`[\w.-]+`,
  USER: '%{USERNAME}',
  EMAILLOCALPART: r`\w[\w.%+'-]*`,
  EMAILADDRESS: '%{EMAILLOCALPART}@%{HOSTNAME}',
  HTTPDUSER: '%{EMAILADDRESS}|%{USER}',

  INT: r`[+-]?\d+`,
  BASE10NUM: r`[+-]?(?:\d+(?:\.\d+)?|\.\d+)`,
  NUMBER: '%{BASE10NUM}',
  BASE16NUM: `[+-]?(?:0x)?${HEX}+`,
  BASE16FLOAT: r`\b%{BASE16NUM}(?:\.${HEX}*)?`,
  POSINT: r`\b[1-9]\d*\b`,
  NONNEGINT: r`\b\d+\b`,
  WORD: r`\b\w+\b`,
  NOTSPACE: r`\S+`,
  SPACE: r`\s*`,
  DATA: '.*?',
  GREEDYDATA: '.*',
  QUOTEDSTRING: ['"', "'", '`'].map((quote) => r`${quote}(?:[^${quote}\\]|\\.)*${quote}`).join('|'),
  QS: '%{QUOTEDSTRING}',
  UUID: `${HEX}{8}(?:-${HEX}{4}){3}-${HEX}{12}`,
  LOGLEVEL: '(?i:trace|debug|info|notice|warn(?:ing)?|err(?:or)?|crit(?:ical)?|fatal|severe|alert|emerg(?:ency)?)',

  COMMONMAC: `${HEX}{2}(?::${HEX}{2}){5}`,
  WINDOWSMAC: `${HEX}{2}(?:-${HEX}{2}){5}`,
  CISCOMAC: r`${HEX}{4}(?:\.${HEX}{4}){2}`,
  MAC: '%{COMMONMAC}|%{WINDOWSMAC}|%{CISCOMAC}',
  IPV4: r`${OCTET}(?:\.${OCTET}){3}`,
  IPV6: [
    r`\b${GROUP}{6}(?:%{IPV4}|${GROUP}${HEX}{1,4}\b)`,
    r`(?:\b${GROUP}{1,7}|\B:):${GROUP}{0,6}(?:%{IPV4}|${HEX}{1,4}\b)`,
    r`\b${GROUP}{1,7}:\B`,
  ].join('|'),
  IP: '%{IPV6}|%{IPV4}',
  HOSTNAME: r`${LABEL}(?:\.${LABEL})*`,
  HOST: '%{HOSTNAME}',
  IPORHOST: '%{IPV6}|%{HOSTNAME}',
  HOSTPORT: '%{IPORHOST}:%{POSINT}',

  UNIXPATH: r`(?:/[\w%!$@:.,+~-]*)+`,
  WINPATH: r`(?:[A-Za-z]:|\\)(?:\\[^\\?*"<>|\s]*)+`,
  PATH: '%{UNIXPATH}|%{WINPATH}',
  URIPROTO: '[A-Za-z][A-Za-z0-9+.-]*',
  URIHOST: r`(?:\[%{IPV6}\]|%{IPORHOST})(?::\d+)?`,
  URIPATH: r`(?:/[\w$.+!*'(){},~:;=@#%&-]*)+`,
  URIPARAM: r`\?[^\s"<>]*`,
  URIPATHPARAM: '%{URIPATH}%{URIPARAM}?',
  URI: r`%{URIPROTO}://(?:[^\s/@]+@)?%{URIHOST}?%{URIPATH}?%{URIPARAM}?`,

  YEAR: r`\d{4}|\d\d`,
  MONTH: r`\b(?:Jan(?:uary)?|Feb(?:ruary)?|Mar(?:ch)?|Apr(?:il)?|May|June?|July?|Aug(?:ust)?|Sep(?:tember)?|Oct(?:ober)?|(?:Nov|Dec)(?:ember)?)\b`,
  MONTHNUM: '1[0-2]|0?[1-9]',
  MONTHNUM2: '1[0-2]|0[1-9]',
  MONTHDAY: r`3[01]|[12]\d|0?[1-9]`,
  DAY: '(?:Mon|Fri|Sun)(?:day)?|Tue(?:sday)?|Wed(?:nesday)?|Thu(?:rsday)?|Sat(?:urday)?',
  HOUR: r`2[0-3]|[01]?\d`,
  MINUTE: r`[0-5]\d`,
  SECOND: r`(?:60|[0-5]?\d)(?:[.,]\d+)?`,
  TIME: '%{HOUR}:%{MINUTE}(?::%{SECOND})?',
  DATE_US: '%{MONTHNUM}[/-]%{MONTHDAY}[/-]%{YEAR}',
  DATE_EU: '%{MONTHDAY}[./-]%{MONTHNUM}[./-]%{YEAR}',
  DATE: '%{DATE_US}|%{DATE_EU}',
  DATESTAMP: '%{DATE}[- ]%{TIME}',
  ISO8601_TIMEZONE: 'Z|[+-]%{HOUR}(?::?%{MINUTE})?',
  TIMESTAMP_ISO8601: '%{YEAR}-%{MONTHNUM}-%{MONTHDAY}[T ]%{HOUR}:?%{MINUTE}(?::?%{SECOND})?%{ISO8601_TIMEZONE}?',
  HTTPDATE: '%{MONTHDAY}/%{MONTH}/%{YEAR}:%{TIME} %{INT}',
  SYSLOGTIMESTAMP: '%{MONTH} +%{MONTHDAY} %{TIME}',
};

export const grokNames = Object.keys(patterns);

/** Puts patterns in place of `%{NAME}` and `%{NAME:group}`. */
export function expandGrok(source: string): string {
  return source.replace(/\\.|%\{([A-Za-z]\w*)(?::([^:}]+))?(?::\w+)?\}/g, (whole, name?: string, group?: string) => {
    if (name === undefined) return whole;
    if (!grokNames.includes(name)) {
      throw new UserError(`there is no grok pattern ${name}${didYouMean(name, grokNames)}`);
    }
    return `(?${group ? `P<${group}>` : ':'}${expandGrok(patterns[name]!)})`;
  });
}
