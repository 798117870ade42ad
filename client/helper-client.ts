import { EventEmitter } from 'node:events';
import { Socket } from 'node:net';
import { ERROR_CODES, MasqueError, messageOf, systemCode } from '../common/errors.ts';
import { CONTRACT_VERSION, helperEvents, helperMessageSchema, helperMethods } from '../common/app/helper-contract.ts';
import type { HelperFeature, HelperMethod, HelperParams, HelperResult } from '../common/app/helper-contract.ts';
import { parseJson } from '../common/document/parse-json.ts';
import type { Problem, Status, Traffic } from '../common/app/status.ts';
import { joinGroupCommand, rootCommand, systemPaths, withTerminalAdvice } from '../common/app/systems.ts';
import { phrase } from '../common/text/phrase.ts';

/** A helper that has not said hello by then is stopped or stuck. */
const HELLO_TIMEOUT_MS = 10_000;
/** Room for a status with the most routes that a profile may have. A longer message ends the connection. */
const MAX_MESSAGE_LENGTH = 128 * 1024 * 1024;

export function helperSocketPath(): string {
  return process.env.MASQUE_SOCKET || systemPaths(process.platform).socket;
}

interface HelperClientEvents {
  /** These two come after a `watch` call. */
  status: [status: Status];
  traffic: [traffic: Traffic];
  /** Comes once. After `close()` its code is `cancelled`. */
  close: [error: MasqueError];
}

/** One connection to the helper. Calls may overlap, and each failure is a MasqueError. */
export class HelperClient extends EventEmitter<HelperClientEvents> {
  /** The helper's version, and whether this account may change anything. */
  hello: HelperResult<'hello'> = { contract: CONTRACT_VERSION, version: '', mayControl: false, features: [] };
  readonly #socket = new Socket();
  readonly #calls = new Map<number, { resolve(result: unknown): void; reject(error: MasqueError): void }>();
  #nextId = 1;
  #partial = '';
  #ended: MasqueError | undefined;

  /** Rejects with `helper_unavailable`, `permission_denied` or `helper_outdated`. */
  static async connect(path = helperSocketPath()): Promise<HelperClient> {
    const client = new HelperClient(path);
    const timer = setTimeout(() => {
      const message = phrase('helperClient.silent', 'The helper at {path} does not answer. Restart it.', { path });
      client.#end(new MasqueError('helper_unavailable', message));
    }, HELLO_TIMEOUT_MS);
    try {
      client.hello = await client.call('hello', {});
      if (client.hello.contract < CONTRACT_VERSION) throw outdated();
      return client;
    } catch (error) {
      client.close();
      throw error;
    } finally {
      clearTimeout(timer);
    }
  }

  private constructor(path: string) {
    super();
    this.#socket
      .setEncoding('utf8')
      .on('data', (text: string) => this.#read(text))
      .on('error', (error) => this.#end(socketFailure(error, path)))
      .on('close', () => this.#end(stopped()))
      .connect({ path });
  }

  async call<M extends HelperMethod>(method: M, params: HelperParams<M>): Promise<HelperResult<M>> {
    if (this.#ended) throw this.#ended;
    const id = this.#nextId++;
    const answer = await new Promise((resolve, reject) => {
      this.#calls.set(id, { resolve, reject });
      this.#socket.write(`${JSON.stringify({ v: CONTRACT_VERSION, id, method, params })}\n`);
    });
    const result = helperMethods[method].result.safeParse(answer);
    if (!result.success) throw outdated();
    return result.data as HelperResult<M>;
  }

  supports(feature: HelperFeature): boolean {
    return this.hello.features.includes(feature);
  }

  close(): void {
    this.#end(new MasqueError('cancelled', phrase('helperClient.closed', 'The connection to the helper was closed.')));
  }

  #read(text: string): void {
    const [first = '', ...rest] = text.split('\n');
    const lines = [this.#partial + first, ...rest];
    this.#partial = lines.pop() ?? '';
    if (this.#partial.length > MAX_MESSAGE_LENGTH) return this.#end(outdated());
    for (const line of lines) if (!this.#ended) this.#handle(line);
  }

  #handle(line: string): void {
    const message = helperMessageSchema.safeParse(parseJson(line)).data;
    if (!message) return this.#end(outdated());
    if ('event' in message) return this.#announce(message.event, message.data);
    // An error without an ID is about the connection as a whole.
    if (message.id === null) return this.#end('error' in message ? errorFrom(message.error) : outdated());
    const call = this.#calls.get(message.id);
    this.#calls.delete(message.id);
    if ('error' in message) call?.reject(errorFrom(message.error));
    else call?.resolve(message.result);
  }

  /** Events of other names come from a newer helper, and are skipped. */
  #announce(event: string, data: unknown): void {
    if (event !== 'status' && event !== 'traffic') return;
    const parsed = helperEvents[event].safeParse(data).data;
    if (!parsed) return this.#end(outdated());
    // Later than the callers of replies that came before it, so that the answer to `watch` never undoes an event.
    setImmediate(() => {
      if (this.#ended) return;
      if ('state' in parsed) this.emit('status', parsed as Status);
      else this.emit('traffic', parsed);
    });
  }

  #end(error: MasqueError): void {
    if (this.#ended) return;
    this.#ended = error;
    this.#socket.destroy();
    for (const call of this.#calls.values()) call.reject(error);
    this.#calls.clear();
    this.emit('close', error);
  }
}

/** Connects, does the work and closes. */
export async function withHelper<T>(work: (helper: HelperClient) => Promise<T>): Promise<T> {
  const helper = await HelperClient.connect();
  try {
    return await work(helper);
  } finally {
    helper.close();
  }
}

function errorFrom({ code, message, phrase }: Problem): MasqueError {
  return new MasqueError(ERROR_CODES.find((known) => known === code) ?? 'internal', phrase ?? message);
}

function outdated(): MasqueError {
  return new MasqueError(
    'helper_outdated',
    phrase(
      'helperClient.outdated',
      'The running helper is of another version than this program. Restart the helper, or install Masque VPN again.',
    ),
  );
}

function stopped(): MasqueError {
  return new MasqueError(
    'helper_unavailable',
    withTerminalAdvice(
      phrase('helperClient.stopped', 'The helper has stopped. Start it again with `{start}`.', {
        start: rootCommand('masque helper', process.platform),
      }),
      process.platform,
    ),
  );
}

function socketFailure(error: Error, path: string): MasqueError {
  switch (systemCode(error)) {
    case 'ENOENT':
    case 'ECONNREFUSED':
      return new MasqueError(
        'helper_unavailable',
        withTerminalAdvice(
          phrase(
            'helperClient.notRunning',
            'The helper is not running (nothing listens at {path}). Start it with `{start}`, or as a service with `{install}`.',
            {
              path,
              start: rootCommand('masque helper', process.platform),
              install: rootCommand('masque helper install', process.platform),
            },
          ),
          process.platform,
        ),
      );
    case 'EACCES':
    case 'EPERM':
      return new MasqueError(
        'permission_denied',
        withTerminalAdvice(
          phrase('helperClient.denied', 'This account may not use the helper. Join its group with `{command}`.', {
            command: joinGroupCommand(process.platform),
          }),
          process.platform,
        ),
      );
    case 'EPIPE':
    case 'ECONNRESET':
      return stopped();
    default:
      return new MasqueError(
        'helper_unavailable',
        phrase('helperClient.unreachable', 'The helper at {path} cannot be reached: {cause}', {
          path,
          cause: messageOf(error),
        }),
      );
  }
}
