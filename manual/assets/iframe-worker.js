// A page opened from a file may not start a web worker, and the search runs in one.
// There, this runs the worker's script in a hidden frame.
if (location.protocol === "file:") {
  window.Worker = class extends EventTarget {
    constructor(url) {
      super();
      const frame = document.body.appendChild(document.createElement("iframe"));
      frame.hidden = true;
      this.scope = frame.contentWindow;
      const load = (source) =>
        new Promise((loaded) => {
          const script = frame.contentDocument.createElement("script");
          frame.contentDocument.head.append(Object.assign(script, { src: source, onload: loaded }));
        });
      this.scope.importScripts = (...sources) => Promise.all(sources.map(load));
      this.scope.postMessage = (data) => this.dispatchEvent(new MessageEvent("message", { data }));
      this.ready = load(String(url));
    }

    postMessage(data) {
      this.ready.then(() => this.scope.dispatchEvent(new MessageEvent("message", { data })));
    }
  };
}
