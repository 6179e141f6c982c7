import { twinTest } from '../harness/twin.mjs';

const PLAYLIST = '#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\na.ts\n#EXT-X-ENDLIST\n';

twinTest('requests of different kinds for a redirected manifest each get their own answer', async (twins) => {
  await twins.each(({ origin }) => {
    origin.file('/media/edge/main.m3u8', { body: Buffer.from(PLAYLIST) });
    origin.redirect('/media/main.m3u8', '/media/edge/main.m3u8');
  });
  await twins.start({ folder: { include: ['/media/*'] } });
  const ask = ({ tab }) =>
    tab.run(async () => {
      const kinds = [{ method: 'HEAD' }, {}, { headers: { range: 'bytes=0-6' } }];
      const answers = new Set();
      for (let round = 0; round < 12; round++) {
        kinds.push(kinds.shift());
        await Promise.all(
          kinds.map(async (init) => {
            const response = await fetch('/media/main.m3u8', { ...init, cache: 'no-store' });
            answers.add(`${init.method ?? init.headers?.range ?? 'GET'} ${response.status} ${await response.text()}`);
          }),
        );
      }
      return [...answers].sort();
    });
  await twins.same(ask, [`GET 200 ${PLAYLIST}`, 'HEAD 200 ', 'bytes=0-6 206 #EXTM3U']);
});
