// The smallest valid files that make pdf.js and the pmtiles reader read by ranges.
import { tileIdToZxy } from 'pmtiles';

/** Page N says "Page N". The pages' contents lie `spacing` bytes apart. */
export function buildPdf(pageCount, spacing) {
  const pages = Array.from({ length: pageCount }, (_, index) => index);
  const stream = (text) => `<< /Length ${text.length} >>\nstream\n${text}\nendstream`;
  const objects = [
    '<< /Type /Catalog /Pages 2 0 R >>',
    `<< /Type /Pages /Count ${pageCount} /Kids [${pages.map((page) => `${4 + page} 0 R`).join(' ')}] >>`,
    '<< /Type /Font /Subtype /Type1 /BaseFont /Helvetica >>',
    ...pages.map(
      (page) =>
        `<< /Type /Page /Parent 2 0 R /MediaBox [0 0 200 200] /Resources << /Font << /F 3 0 R >> >> /Contents ${4 + pageCount + page} 0 R >>`,
    ),
    ...pages.map((page) => stream(`BT /F 12 Tf 20 100 Td (Page ${page + 1}) Tj ET`.padEnd(spacing))),
  ];
  let text = '%PDF-1.4\n';
  let table = `xref\n0 ${objects.length + 1}\n0000000000 65535 f \n`;
  for (const [index, object] of objects.entries()) {
    table += `${String(text.length).padStart(10, '0')} 00000 n \n`;
    text += `${index + 1} 0 obj\n${object}\nendobj\n`;
  }
  return Buffer.from(
    `${text}${table}trailer\n<< /Size ${objects.length + 1} /Root 1 0 R >>\nstartxref\n${text.length}\n%%EOF\n`,
  );
}

export const tileText = (tile) => tile.join('/');

const varint = (value) => (value < 128 ? [value] : [(value & 127) | 128, ...varint(value >>> 7)]);

/** A PMTiles version 3 archive with every tile up to `maxZoom`, each holding its own coordinates. */
export function buildPmtiles(maxZoom, tileBytes) {
  const ids = Array.from({ length: (4 ** (maxZoom + 1) - 1) / 3 }, (_, id) => id);
  // Its columns are: steps between ids, run lengths, byte lengths, and offsets, where 0 is "next".
  const columns = [
    ids.map((id) => Math.min(id, 1)),
    ids.map(() => 1),
    ids.map(() => tileBytes),
    ids.map((id) => (id ? 0 : 1)),
  ];
  const directory = Buffer.from([ids.length, ...columns.flat()].flatMap(varint));
  const tiles = Buffer.from(ids.map((id) => tileText(tileIdToZxy(id)).padEnd(tileBytes)).join(''));

  const header = Buffer.alloc(127);
  header.write('PMTiles\x03');
  const metadataAt = header.length + directory.length;
  const sections = [header.length, directory.length, metadataAt, 2, metadataAt + 2, 0, metadataAt + 2, tiles.length];
  for (const [index, value] of [...sections, ids.length, ids.length, ids.length].entries())
    header.writeBigUInt64LE(BigInt(value), 8 + 8 * index);
  header.set([1, 1, 1, 0, 0, maxZoom], 96); // clustered, no compression twice, unknown type, zooms
  return Buffer.concat([header, directory, Buffer.from('{}'), tiles]);
}
