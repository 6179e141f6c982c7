import { StrictMode } from 'react';
import { createRoot } from 'react-dom/client';
import { App } from './views/App.js';

createRoot(document.getElementById('app') as HTMLElement).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
