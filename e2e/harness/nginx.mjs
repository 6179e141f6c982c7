import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { listen } from './origin.mjs';
import { until } from './until.mjs';

/**
 * Puts a real nginx in front of the app. It serves `files` under /media/ with the directives in
 * `location`, and hands the rest to the test origin. `requests()` gives those for /media/ that have ended.
 */
export async function behindNginx(app, files, { http = '', location = '' } = {}) {
  const prefix = mkdtempSync(join(tmpdir(), 'nginx-'));
  mkdirSync(join(prefix, 'media'));
  for (const [name, body] of Object.entries(files)) writeFileSync(join(prefix, 'media', name), body);
  const probe = createServer();
  const port = await listen(probe);
  await once(probe.close(), 'close');
  writeFileSync(
    join(prefix, 'nginx.conf'),
    `daemon off; master_process off; pid nginx.pid; events {}
    http {
      ${['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path temp;`).join(' ')}
      log_format fields escape=json
        '{"path":"$uri","range":"$http_range","status":$status,"sent":$body_bytes_sent,"coding":"$sent_http_content_encoding"}';
      access_log off;
      types { video/mp4 mp4; audio/mpeg mp3; application/octet-stream bin; }
      ${http}
      server {
        listen 127.0.0.1:${port};
        location / { proxy_pass http://127.0.0.1:${app.origin.port}; proxy_max_temp_file_size 0; }
        location /media/ { root ${prefix}; access_log access.log fields; ${location} }
      }
    }`,
  );
  const program = existsSync('/usr/sbin/nginx') ? '/usr/sbin/nginx' : 'nginx';
  const nginx = spawn(program, ['-p', prefix, '-c', 'nginx.conf', '-e', 'error.log'], { stdio: 'inherit' });
  const exited = once(nginx, 'exit');
  const kill = () => nginx.kill();
  process.once('exit', kill);
  async function stop() {
    process.off('exit', kill);
    kill();
    await exited;
  }
  app.onEnd(() => stop().finally(() => rmSync(prefix, { recursive: true })));
  await until(() => fetch(`http://127.0.0.1:${port}/`).catch(() => {}));
  app.origin.url = `http://localhost:${port}`;

  const lines = () => readFileSync(join(prefix, 'access.log'), 'utf8').split('\n').filter(Boolean);
  return { stop, requests: () => lines().map((line) => JSON.parse(line)) };
}
