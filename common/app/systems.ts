import { phrase, sentences } from '../text/phrase.ts';
import type { Phrase } from '../text/phrase.ts';

/** The app's bundle identifier on macOS, and its AppUserModelID on Windows. */
export const APP_ID = 'org.masque-vpn.app';

export interface SystemPaths {
  socket: string;
  stateDir: string;
}

/** Where the helper listens and keeps its state. Only administrators can make or change any of these. */
export function systemPaths(platform: string, programFiles = 'C:\\Program Files'): SystemPaths {
  switch (platform) {
    case 'darwin':
      return { socket: '/var/run/masque/helper.sock', stateDir: '/var/db/masque' };
    case 'win32':
      return {
        socket: '\\\\.\\pipe\\ProtectedPrefix\\Administrators\\MasqueVPN\\helper',
        // Not under ProgramData, where any account could make the folder first, nor in the system's profile, which a
        // feature update of Windows leaves behind.
        stateDir: `${programFiles}\\Masque Helper\\state`,
      };
    default:
      return { socket: '/run/masque/helper.sock', stateDir: '/var/lib/masque' };
  }
}

/** What lets the account that runs it control the helper. On Windows it needs a terminal opened as an administrator. */
export function joinGroupCommand(platform: string): string {
  if (platform === 'win32') return 'masque helper install';
  return platform === 'darwin' ? 'sudo masque helper install' : 'sudo usermod -aG masque $USER';
}

/** Windows has no sudo: the terminal itself is opened as an administrator. */
export const rootCommand = (command: string, platform: string) => (platform === 'win32' ? command : `sudo ${command}`);

/** For a message that names a `rootCommand`. */
export function withTerminalAdvice(message: Phrase, platform: string): Phrase {
  return sentences(
    message,
    platform === 'win32' && phrase('system.adminTerminal', 'Use a terminal opened as an administrator.'),
  );
}

/** A `rootCommand` and where to run it, for text that stays English. */
export function asRoot(command: string, platform: string): string {
  return `\`${rootCommand(command, platform)}\`${platform === 'win32' ? ' in a terminal opened as an administrator' : ''}`;
}
