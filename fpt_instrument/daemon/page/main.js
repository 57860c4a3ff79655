// All state is in store/, which the daemon's events keep current. All that shows is drawn from it, in views/.
import { listen } from "./store/daemon.js";
import { keepLive } from "./store/live.js";
import { html, render } from "./vendor/preact.min.js";
import { App } from "./views/app.js";

render(html`<${App} />`, document.body);
listen();
keepLive();
