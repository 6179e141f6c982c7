// The build's files have these limits, and so have all other copies together. The Vite plugin reads them too.
export const MAX_FILE_BYTES = 16 << 20;
export const MAX_BYTES = 64 << 20;
export const MAX_FILES = 2000;
