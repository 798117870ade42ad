import { mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, it, onTestFinished, vi } from 'vitest';
import { planAddresses } from '../addresses/address-plan.ts';
import { initProxy } from '../admin/init-proxy.ts';
import { ProxyFolder } from '../config/proxy-folder.ts';
import { LiveSettings } from '../settings/live-settings.ts';
import { readSettings } from '../settings/settings.ts';
import { repeat } from './repeat.ts';

it('does not wake while the configuration has no need of the task, and follows a reload either way', async () => {
  const dir = mkdtempSync(join(tmpdir(), 'masque-repeat-'));
  onTestFinished(() => rmSync(dir, { recursive: true }));
  const folder = new ProxyFolder(join(dir, 'proxy'));
  await initProxy(folder, { host: ['vpn.example'] });
  const [settings, log] = [readSettings(folder), { info() {}, warn() {}, error: vi.fn() }];
  const live = new LiveSettings(folder, settings, planAddresses(settings.config.pools), log);
  const written = readFileSync(folder.config, 'utf8');
  const reload = (text) => {
    writeFileSync(folder.config, text);
    live.refresh(true);
  };
  const [task, isNeeded, defer] = [vi.fn(async () => {}), vi.fn(({ hosts }) => hosts[0] === 'new.example'), vi.fn()];
  const expectRest = async () => {
    await sleep(20);
    vi.clearAllMocks();
    await sleep(20);
    expect([task.mock.calls, isNeeded.mock.calls]).toEqual([[], []]);
  };
  repeat({ live, log, shutdown: { defer } }, 1, task, isNeeded);
  const [stop] = defer.mock.lastCall;

  await expectRest();
  reload(written.replace('vpn.example', 'new.example'));
  await expect.poll(() => task.mock.calls.length).toBeGreaterThan(1);
  reload(written);
  await expectRest();
  await stop();
  expect(live.listenerCount('change')).toBe(0);
});
