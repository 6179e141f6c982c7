export type Bytes = Uint8Array<ArrayBuffer>;
export type Source = Blob | Bytes;

/** A body as Go hands it over: a source, a start and an end for each part. */
export type Parts = (Source | number)[];

export function cut(source: Source, start: number, end: number): Source {
  if (!(source instanceof Blob)) return source.subarray(start, end);
  return start === 0 && end === source.size ? source : source.slice(start, end);
}

export function pieces(parts: Parts): Source[] {
  const found: Source[] = [];
  for (let at = 0; at < parts.length; at += 3) {
    found.push(cut(parts[at] as Source, parts[at + 1] as number, parts[at + 2] as number));
  }
  return found;
}

export function join(parts: Parts): Source {
  const found = pieces(parts);
  return found.length === 1 && found[0] ? found[0] : new Blob(found);
}

export async function bytesOf(source: Source): Promise<Bytes> {
  return source instanceof Blob ? new Uint8Array(await source.arrayBuffer()) : source;
}

export function load(source: Source, start: number, end: number): Promise<Bytes> {
  return bytesOf(cut(source, start, end));
}
