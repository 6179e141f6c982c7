// What a page sees of a response, and what an origin sees of a request.
import { describe } from 'node:test';
import { assert, ENGINE, film, KiB, MiB, sleep, until } from '../harness/index.mjs';
import { CORS, digest, range, twinTest } from '../harness/twin.mjs';

const MEDIA = { folder: { include: ['/media/*'] } };
const html = (title, size = 0) => ({
  body: Buffer.from(`<title>${title}</title><!--`.padEnd(size)),
  type: 'text/html',
});
const distinct = (values) => [...new Set(values)];
const clip = film(1, 2000);

// One at a time, since a kill stops every worker in the browser.
describe('redirects', () => {
  twinTest('a navigation that redirects to a sign-in page shows it at its own URL', async (twins) => {
    await twins.start(MEDIA);
    await twins.same(
      async ({ origin, see }) => {
        origin.file('/sign-in', html('Sign in'));
        origin.file('/media/sign-in.html', html('Sign in here'));
        origin.redirect('/media/a.mp4', '/sign-in');
        origin.redirect('/media/b.mp4', '/media/sign-in.html');
        return [await see('frame', '/media/a.mp4'), await see('frame', '/media/b.mp4')];
      },
      [
        { url: 'app/sign-in', title: 'Sign in' },
        { url: 'app/media/sign-in.html', title: 'Sign in here' },
      ],
    );
  });

  twinTest("redirect: 'manual' and 'error' do not follow, before the file is stored or after", async (twins) => {
    await twins.start(MEDIA);
    await twins.each(({ origin }) => {
      origin.file('/edge/a.bin', { size: 100 * KiB });
      origin.redirect('/media/a.bin', '/edge/a.bin');
    });
    const unfollowed = async ({ see }) => [
      (await see('response', '/media/a.bin', { redirect: 'manual' })).type,
      (await see('response', '/media/a.bin', { redirect: 'error' })).status,
    ];
    await twins.same(unfollowed, ['opaqueredirect', 'network error']);
    await twins.same(({ origin }) => origin.requests('/edge/a.bin').length, 0);
    await twins.same(({ see }) => see('content', '/media/a.bin'));
    await twins.ours(({ tab }) => tab.stored({ path: '/media/a.bin' }));
    await twins.same(unfollowed, ['opaqueredirect', 'network error']);
  });

  for (const [name, text] of Object.entries({
    'index.m3u8': '#EXTM3U\n#EXT-X-TARGETDURATION:1\n#EXTINF:1,\n0.ts\n#EXT-X-ENDLIST\n',
    'index.mpd': '<?xml version="1.0"?>\n<MPD xmlns="urn:mpeg:dash:schema:mpd:2011" type="static"><Period/></MPD>\n',
  })) {
    twinTest(`${name} behind a redirect has its final URL, on a miss, on a hit and offline`, async (twins) => {
      await twins.start(MEDIA);
      const path = `/media/${name}`;
      const [file] = await twins.each(({ origin }) => {
        origin.redirect(path, `/media/edge/${name}`);
        return digest(origin.file(`/media/edge/${name}`, { body: Buffer.from(text) }));
      });
      const read = async ({ see }) => {
        const { url, body } = await see('response', path);
        return { url, body };
      };
      const expected = { url: `app/media/edge/${name}`, body: file };
      await twins.same(read, expected);
      await twins.ours(({ tab }) => tab.stored({ path }));
      await twins.same(read, expected);
      await twins.ours(async (app) => {
        await app.origin.stop();
        await app.killWorker();
        assert.deepEqual(await read(app), { url: `${app.origin.url}/media/edge/${name}`, body: file });
      });
    });
  }
});

describe("the origin's headers", () => {
  twinTest('those about the resource are kept, on a miss, on a hit and after a restart', async (twins) => {
    const headers = {
      'content-disposition': 'attachment; filename="a b.bin"',
      'content-language': 'de',
      'content-security-policy': "sandbox; default-src 'none'",
      'cross-origin-resource-policy': 'same-origin',
      link: '</a.vtt>; rel=alternate',
      // Chromium encodes the bytes above 127 again in any response that a worker constructs.
      'x-amz-meta-title': ENGINE === 'chromium' ? 'Cafe' : 'Caf\xe9',
      'x-content-type-options': 'nosniff',
    };
    await twins.start(MEDIA);
    await twins.each(({ origin }) => void origin.file('/media/a.bin', { size: 100 * KiB, headers }));
    const kept = async ({ see }, init) => {
      const seen = (await see('response', '/media/a.bin', init)).headers;
      return [...Object.keys(headers), 'content-type', 'etag', 'last-modified'].map((name) => [name, seen[name]]);
    };
    const first = await twins.same((app) => kept(app));
    assert.ok(first.every(([, value]) => value));
    await twins.ours(({ tab }) => tab.stored({ path: '/media/a.bin' }));
    await twins.same((app) => kept(app, range('10-19')), first);
    await twins.ours(async (app) => {
      await app.origin.stop();
      await app.killWorker();
      assert.deepEqual(await kept(app), first);
    });
  });

  twinTest('too many of them cost neither the file nor the ones that protect the page', async (twins) => {
    const padding = Array.from({ length: 12 }, (_, index) => [`a-padding-${index}`, 'x'.repeat(KiB)]);
    const headers = { ...Object.fromEntries(padding), 'content-security-policy': 'sandbox' };
    await twins.start(MEDIA);
    await twins.each(({ origin }) => void origin.file('/media/a.bin', { size: 100 * KiB, headers }));
    const read = async ({ see }) => {
      const { body, headers: seen } = await see('response', '/media/a.bin');
      return [body, seen['content-security-policy']];
    };
    await twins.same(read);
    await twins.ours(({ tab }) => tab.stored({ path: '/media/a.bin' }));
    await twins.same(read);
  });

  twinTest('an attachment is not shown in place', async (twins) => {
    await twins.start(MEDIA);
    await twins.each(({ origin }) => {
      for (const how of ['inline', 'attachment'])
        origin.file(`/media/${how}.mp4`, { body: clip, headers: { 'content-disposition': how } });
    });
    // The sandbox keeps the browser from opening its dialog for saving.
    const sandbox = { sandbox: 'allow-same-origin allow-scripts' };
    const shown = async ({ see }) => [
      (await see('frame', '/media/inline.mp4', sandbox)).url,
      (await see('frame', '/media/attachment.mp4', sandbox, 1000)).url?.endsWith('.mp4') ?? false,
    ];
    await twins.same(shown, ['app/media/inline.mp4', false]);
    await twins.ours(({ tab }) =>
      tab.run(async () => (await cache.download(['/media/inline.mp4', '/media/attachment.mp4'])).done),
    );
    await twins.same(shown, ['app/media/inline.mp4', false]);
  });

  twinTest('a frame and a worker load under Cross-Origin-Embedder-Policy', async (twins) => {
    const headers = { 'cross-origin-embedder-policy': 'require-corp' };
    await twins.each(({ origin }) => {
      origin.assetHeaders = headers;
      origin.file('/media/frame.html', { ...html('Frame'), headers });
      origin.file('/media/worker.js', { body: Buffer.from("postMessage('')"), headers });
    });
    await twins.start(MEDIA);
    const load = async ({ see }) => [await see('frame', '/media/frame.html'), await see('worker', '/media/worker.js')];
    const expected = [{ url: 'app/media/frame.html', title: 'Frame' }, 'message'];
    await twins.same(load, expected);
    await twins.ours(({ tab }) =>
      tab.run(async () => (await cache.download(['/media/frame.html', '/media/worker.js'])).done),
    );
    await twins.same(load, expected);
  });
});

describe('what is passed on', { concurrency: 2 }, () => {
  twinTest('a 3 MiB page in an included folder comes whole', async (twins) => {
    await twins.start(MEDIA);
    const page = { ...html('Long', 3 * MiB), size: 3 * MiB };
    for (const path of ['/media/page', '/media/page.html']) {
      await twins.same(
        async ({ origin, see }) => {
          origin.file(path, page);
          return [await see('content', path), await see('content', path, range('5-9')), await see('frame', path)];
        },
        [
          { status: 200, body: digest(page) },
          { status: 206, body: digest(page, 5, 10) },
          { url: `app${path}`, title: 'Long' },
        ],
      );
    }
  });

  twinTest('a response that is silent for longer than stallTimeoutSeconds comes whole', async (twins) => {
    await twins.start({ stallTimeoutSeconds: 0.5, folder: { fill: 'never' } });
    const file = { seed: 1, size: 200 * KiB };
    await twins.same(
      async ({ origin, see }) => {
        const held = origin.file('/a.bin', { ...file, holdAt: 100 * KiB });
        const reading = see('content', '/a.bin');
        await until(() => origin.sent() === 100 * KiB);
        await sleep(1500);
        held.holdAt = undefined;
        return [await reading, origin.log.length];
      },
      [{ status: 200, body: digest(file) }, 1],
    );
  });

  twinTest('a range in x-ms-range gets those bytes, before the file is stored and after', async (twins) => {
    await twins.start();
    const file = { seed: 1, size: 3 * MiB };
    const script = (request) => {
      request.range = request.headers['x-ms-range'] ?? request.range;
    };
    await twins.each(({ origin }) => void origin.file('/a.bin', { ...file, script }));
    const part = ({ see }) =>
      see('content', '/a.bin', { cache: 'no-store', headers: { 'x-ms-range': 'bytes=1000-1999' } });
    await twins.same(part, { status: 206, body: digest(file, 1000, 2000) });
    await twins.same(({ see }) => see('content', '/a.bin'), { status: 200, body: digest(file) });
    await twins.ours(({ tab }) => tab.stored({ path: '/a.bin' }));
    await twins.same(part, { status: 206, body: digest(file, 1000, 2000) });
    await twins.ours(({ origin }) => assert.ok(origin.log.length <= 5, `${origin.log.length} requests`));
  });

  twinTest('an origin whose answers lead nowhere is not asked in a loop', async (twins) => {
    const answers = {
      'always-the-start': (request) => {
        request.range = 'bytes=0-99';
      },
      'always-416': (_, nth) => nth && { status: 416, headers: { 'content-range': `bytes */${MiB}` } },
      'always-304': (_, nth) => nth && { status: 304 },
      'always-empty': (_, nth) => nth && { endAt: 0 },
      'always-new': (_, nth) => ({ etag: `"${nth}"`, most: 100 }),
      'always-longer': (_, nth) => ({ size: MiB + nth, etag: null, most: 100 }),
    };
    await twins.start();
    await twins.same(async ({ origin, see }) => {
      const seen = [];
      for (const [name, script] of Object.entries(answers)) {
        origin.file(`/${name}.bin`, { size: MiB, script: (...args) => script(...args) || {} });
        seen.push(await see('content', `/${name}.bin`, range('0-99')));
      }
      return seen;
    });
    await twins.ours(async ({ origin }) => {
      await sleep(2000);
      const counts = Object.keys(answers).map((name) => [name, origin.requests(`/${name}.bin`).length]);
      assert.deepEqual(
        counts.filter(([, count]) => count > 8),
        [],
      );
    });
  });
});

describe('another origin', { concurrency: 2 }, () => {
  const signed = ({ search }) => (search === '?sig=1' ? {} : { status: 403, body: Buffer.from('no'), headers: {} });
  const hidden = ENGINE === 'firefox' && "Firefox keeps another origin's no-cors media from service workers";

  for (const [name, headers, fill, properties] of [
    ['a CDN without CORS', {}, 'whole', {}],
    ["a CDN under fill: 'never'", CORS, 'never', { crossOrigin: 'anonymous' }],
  ]) {
    const skip = !properties.crossOrigin && hidden;

    twinTest(`reconnect leaves a signed URL as it is on ${name}`, async (twins) => {
      await twins.addOther();
      await twins.start(({ other }) => ({ folder: { include: [other.url], fill } }));
      await twins.same(
        async ({ other, tab, hasWorker }) => {
          other.file('/a.mp4', { body: clip, headers, script: signed });
          const outcome = await tab.run(
            async (src, given, reconnects) => {
              await t.load(src, given);
              if (reconnects) await cache.reconnect(video);
              return t.see.playing(video);
            },
            `${other.url}/a.mp4?sig=1`,
            properties,
            hasWorker,
          );
          return [outcome, distinct(other.log.map(({ search }) => search))];
        },
        ['played', ['?sig=1']],
      );
    });

    twinTest(`prepareRequest signs what is passed on to ${name}`, { skip }, async (twins) => {
      await twins.addOther();
      const prepareRequest = (request) => new Request(`${request.url}?sig=1`, request);
      await twins.start(({ other }) => ({ folder: { include: [other.url], fill, prepareRequest } }));
      await twins.same(
        async ({ other, see, hasWorker }) => {
          other.file('/a.mp4', { body: clip, headers, script: signed });
          const outcome = await see('playback', `${other.url}/a.mp4${hasWorker ? '' : '?sig=1'}`, properties);
          return [outcome, distinct(other.log.map(({ search }) => search))];
        },
        ['played', ['?sig=1']],
      );
    });
  }

  for (const [name, prepareRequest] of Object.entries({
    'with prepareRequest': (request) => new Request(`${request.url}?sig=1`, request),
    'without prepareRequest': undefined,
  })) {
    twinTest(`our own URL that redirects to a CDN without CORS plays and seeks, ${name}`, async (twins) => {
      await twins.addOther();
      await twins.start({ folder: { prepareRequest } });
      await twins.same(async ({ origin, other, tab, hasWorker }) => {
        other.file('/a.mp4', { body: film(30, 2000), rate: 2 * MiB });
        origin.redirect('/a.mp4', `${other.url}/a.mp4`, { script: signed });
        return tab.run(
          async (src) => {
            await t.seek(await t.load(src), 29.5);
            return t.see.playing(video);
          },
          hasWorker && prepareRequest ? '/a.mp4' : '/a.mp4?sig=1',
        );
      }, 'played');
    });
  }

  for (const fill of ['whole', 'never']) {
    twinTest(`<video crossorigin> causes no preflight under fill: '${fill}'`, async (twins) => {
      await twins.addOther();
      await twins.start(({ other }) => ({ folder: { include: [other.url], fill } }));
      await twins.same(
        async ({ other, see }) => {
          other.file('/a.mp4', { body: clip, headers: CORS });
          const outcome = await see('playback', `${other.url}/a.mp4`, { crossOrigin: 'anonymous' });
          return [outcome, distinct(other.log.map(({ method }) => method))];
        },
        ['played', ['GET']],
      );
    });
  }

  for (const [name, properties, skip] of [
    ['with crossorigin', { crossOrigin: 'anonymous' }],
    ['without crossorigin', {}, hidden],
  ]) {
    twinTest(
      `one 403 without CORS headers does not keep a video ${name} from being stored`,
      { skip },
      async (twins) => {
        await twins.addOther();
        await twins.start(({ other }) => ({ folder: { include: [other.url], ignoreSearch: true } }));
        await twins.same(
          async ({ other, see }) => {
            other.file('/a.mp4', { body: clip, headers: CORS, script: signed });
            return [
              await see('metadata', `${other.url}/a.mp4?sig=old`, properties),
              await see('playback', `${other.url}/a.mp4?sig=1`, properties),
            ];
          },
          ['error', 'played'],
        );
        await twins.ours(({ other, tab }) => tab.stored({ url: `${other.url}/a.mp4` }));
      },
    );
  }
});
