export interface Lesson {
  id: string;
  number: number;
  title: string;
  summary: string;
  seconds: number;
  /** A file, or an HLS playlist. */
  src: string;
  poster: string;
  captions: string;
}

export async function fetchLessons(): Promise<Lesson[]> {
  const response = await fetch('/api/lessons');
  if (!response.ok) throw new Error(`The server answered ${response.status}.`);
  return response.json();
}

export const pathOf = ({ id }: Lesson) => `/lessons/${id}`;

export const positionOf = <Position extends { url: string }>({ src }: Lesson, positions: Position[]) =>
  positions.find(({ url }) => url === new URL(src, location.href).href);
