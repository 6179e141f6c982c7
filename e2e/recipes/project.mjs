// Follows a recipe in a starter project, under projects/, from where the frameworks are found.
import { spawn } from 'node:child_process';
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { delimiter, join } from 'node:path';
import { until } from '../harness/index.mjs';
import { listen, ROOT } from '../harness/origin.mjs';
import { emptyProject, fromTarball, run, tarball, write } from './package.mjs';
import { FILM } from './visit.mjs';

const HERE = join(ROOT, 'e2e/recipes');

Object.assign(process.env, {
  PATH: join(HERE, 'node_modules/.bin') + delimiter + process.env.PATH,
  NEXT_TELEMETRY_DISABLED: '1',
  NEXT_IGNORE_INCORRECT_LOCKFILE: '1', // or it would ask the registry
  npm_config_offline: 'true',
  npm_config_update_notifier: 'false',
});

/** Builds the project, unless the last build had the same files, commands, package and frameworks. */
export function built(name, { uses, files, publicFolder = 'public' }, commands) {
  const folder = join(HERE, 'projects', name.replace(/\W+/g, '-'));
  const inputs = createHash('sha256')
    .update(JSON.stringify([uses, files, commands]))
    .update(readFileSync(tarball()))
    .update(readFileSync(join(HERE, 'package-lock.json')))
    .digest('hex');
  if (existsSync(join(folder, inputs))) return folder;

  rmSync(folder, { recursive: true, force: true });
  fromTarball(emptyProject(folder));
  const dependencies = Object.fromEntries(uses.map((used) => [used, '*']));
  write(folder, {
    ...files,
    'package.json': JSON.stringify({ name: 'app', private: true, type: 'module', dependencies }),
    [`${publicFolder}/film.webm`]: FILM,
  });
  for (const command of commands) run(folder, 'sh', '-ec', command);
  write(folder, { [inputs]: '' });
  return folder;
}

/** Starts the framework's own server, on loopback. `command` is given `--port`. */
export async function start(app, folder, command, base = '/') {
  const probe = createServer();
  const port = await listen(probe);
  await once(probe.close(), 'close');
  const [program, ...args] = command.split(' ');
  const stdio = process.env.VERBOSE ? 'inherit' : 'ignore';
  const server = spawn(program, [...args, '--port', port], { cwd: folder, stdio });
  const exited = once(server, 'exit');
  const kill = () => server.kill('SIGKILL');
  process.once('exit', kill);
  const url = `http://127.0.0.1:${port}${base}`;
  const answers = () =>
    fetch(url, { method: 'HEAD' }).then(
      () => true,
      () => false,
    );
  async function stop() {
    process.off('exit', kill);
    kill();
    await exited;
    await until(async () => !(await answers()));
  }
  app.onEnd(stop);
  await until(answers, 60_000);
  return { url, stop };
}
