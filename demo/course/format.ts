export const megabytes = (bytes: number) => `${(bytes / 1e6).toFixed(1)} MB`;

export function clock(seconds: number): string {
  const whole = Math.round(seconds);
  return `${Math.floor(whole / 60)}:${String(whole % 60).padStart(2, '0')}`;
}
