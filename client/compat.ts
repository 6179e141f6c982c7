// The names of @budarin/psw-plugin-opfs-serve-range/client, over our own client. The app registers
// the worker. Assets on our own origin are reported as paths, as that library reports them.

export * from './compat-cache.js';
export * from './compat-downloads.js';
export * from './compat-events.js';
export * from './compat-names.js';
