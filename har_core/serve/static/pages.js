// Submits forms to their routes under /api, and polls jobs. Text is only set through textContent.
"use strict";

const NETWORK_ERROR = "har-core is not responding. It may have been shut down: start it again.";
const TOKEN_ERROR = "har-core was restarted. Open open-har-core.html in its directory to sign in.";
const selectAll = (selector, root = document) => [...root.querySelectorAll(selector)];

function sendRequest(method, url, body, onProgress) {
  const { promise, resolve, reject } = Promise.withResolvers();
  const request = new XMLHttpRequest(); // fetch does not report upload progress
  request.open(method, url);
  request.responseType = "json";
  if (body) {
    const contentType = body instanceof File ? "application/octet-stream" : "application/json";
    request.setRequestHeader("Content-Type", contentType);
  }
  request.upload.onprogress = onProgress;
  request.onerror = () => reject(new Error(NETWORK_ERROR));
  request.onload = () => {
    if (request.status < 300) resolve(request.response);
    else if (request.status === 401) reject(new Error(TOKEN_ERROR));
    else reject(new Error(request.response?.detail ?? NETWORK_ERROR));
  };
  request.send(body);
  return promise;
}

// If the delimiter is a tab, a semicolon or a space, a comma is a decimal separator.
function parseSamples(text) {
  const lines = text.trim().split(/\r?\n/).map((line) => line.trim());
  return lines.flatMap((line, index) => {
    if (index === 0 && !/\d/.test(line.replace(/s\^?2/g, ""))) return []; // a header row
    const splits = [/\s*[;\t]\s*/, /\s*,\s*/, /\s+/].map((delimiter) => line.split(delimiter));
    const row = splits.find((cells) => cells.length === 3 && cells.every(Boolean)) ?? [""];
    const numbers = row.map((cell) => Number(cell.replace(",", ".").replace("−", "-")));
    if (numbers.length === 3 && numbers.every(Number.isFinite)) return [numbers];
    throw new Error(`Line ${index + 1} is not three numbers, for x, y and z: “${line.slice(0, 60)}”.`);
  });
}

function readFormValues(form) {
  const values = {};
  for (const field of selectAll("[name]:enabled", form)) {
    if (field.type === "checkbox" && field.hasAttribute("value")) {
      (values[field.name] ??= []).push(...(field.checked ? [field.value] : []));
    } else if (field.type === "checkbox") values[field.name] = field.checked;
    else if (field.name === "samples") values.samples = parseSamples(field.value);
    else if (field.value.trim()) values[field.name] = field.value.trim();
  }
  for (const group of selectAll("fieldset:has(:enabled[type=checkbox])", form)) {
    if (!group.querySelector(":enabled:checked")) {
      throw new Error(`Tick at least one box under “${group.querySelector("legend").textContent}”.`);
    }
  }
  const mapping = selectAll("[data-label]", form).map((field) => [field.dataset.label, field.value]);
  return mapping.length ? { mapping: Object.fromEntries(mapping) } : values;
}

function sendForm(form) {
  const { api, method = "POST" } = form.dataset;
  const fileInput = form.querySelector("[type=file]");
  if (!fileInput) return sendRequest(method, api, JSON.stringify(readFormValues(form)));
  const [file] = fileInput.files;
  if (file.size > Number(fileInput.dataset.limit)) throw new Error(fileInput.dataset.sizeError);
  const progressBar = form.querySelector("progress");
  const query = new URLSearchParams({ ...readFormValues(form), name: file.name });
  progressBar.hidden = false;
  const showProgress = (event) => (progressBar.value = event.loaded / (event.total || 1));
  const hideProgress = () => (progressBar.hidden = true);
  return sendRequest(method, `${api}?${query}`, file, showProgress).finally(hideProgress);
}

function showActivities(output, response) {
  const durations = Object.entries(response.activities_s).filter(([, seconds]) => seconds > 0);
  output.textContent = durations.map(([name, seconds]) => `${name}: ${seconds} s`).join("\n");
}

async function handleSubmit(event) {
  event.preventDefault();
  const form = event.target;
  const errorBox = form.querySelector("[role=alert]");
  const output = form.querySelector("output");
  if (form.ariaBusy) return;
  form.ariaBusy = "true";
  errorBox.textContent = "";
  output?.replaceChildren();
  try {
    const response = await sendForm(form);
    if (output) showActivities(output, response);
    else location.assign(form.dataset.redirect ?? `/${response.kind}/${response.id}`);
  } catch (error) {
    errorBox.textContent = error.message;
  }
  form.ariaBusy = null;
}

// An item's page shows the progress, and reloads at the end. In a list, only the badge changes.
async function pollJob(element) {
  const status = element.querySelector("[role=status]");
  const progressBar = element.querySelector("progress");
  const setStatus = (text) => {
    if (status && status.textContent !== text) status.textContent = text;
  };
  try {
    const item = await sendRequest("GET", element.dataset.poll);
    if (!["waiting", "running"].includes(item.state)) {
      if (status) return location.reload();
      element.className = `state ${item.state}`;
      element.textContent = item.state === "done" ? "Ready" : "Needs attention";
      return;
    }
    const badge = status ? document.querySelector("h1 + p .state") : element;
    badge.className = `state ${item.state}`;
    badge.textContent = item.state === "running" ? "Working" : "Waiting";
    setStatus(item.stage || "Waiting to start");
    if (item.fraction === null) progressBar?.removeAttribute("value");
    else progressBar?.setAttribute("value", item.fraction);
  } catch (error) {
    setStatus(error.message);
  }
  setTimeout(pollJob, status ? 400 : 2000, element);
}

function enableFileDrop(form) {
  const fileInput = form.querySelector("[type=file]");
  form.addEventListener("dragover", () => form.classList.add("dragover"));
  form.addEventListener("dragleave", () => form.classList.remove("dragover"));
  form.addEventListener("drop", ({ dataTransfer }) => {
    const isDirectory = dataTransfer.items[0]?.webkitGetAsEntry()?.isDirectory;
    const isSingleFile = dataTransfer.files.length === 1 && !isDirectory;
    const message = "Drop one file at a time. If it is a directory, zip it first.";
    form.classList.remove("dragover");
    form.querySelector("[role=alert]").textContent = isSingleFile ? "" : message;
    if (isSingleFile) fileInput.files = dataTransfer.files;
  });
}

// Show only the placements and labels that occur in a selected data set.
function filterMergeOptions() {
  const selectedIds = selectAll("[name=datasets]:checked").map((checkbox) => checkbox.value);
  for (const label of selectAll("[data-datasets]")) {
    const isAvailable = selectedIds.some((id) => label.dataset.datasets.includes(id));
    label.hidden = label.control.disabled = !isAvailable;
  }
}

function handleClick({ target }) {
  const { commonName, select } = target.dataset;
  const group = target.closest("fieldset");
  if (select) for (const checkbox of selectAll("input", group)) checkbox.checked = select === "all";
  if (commonName) {
    const input = group.querySelector("[data-label]");
    input.value = commonName;
    input.focus();
  }
}

if (new URLSearchParams(location.search).has("token")) {
  history.replaceState(null, "", location.pathname); // the token is now in the cookie
}
document.addEventListener("submit", handleSubmit);
document.addEventListener("click", handleClick);
document.addEventListener("change", filterMergeOptions);
window.addEventListener("pageshow", filterMergeOptions);
// Prevent navigation to a file that is dropped outside a drop zone.
for (const type of ["dragover", "drop"]) {
  window.addEventListener(type, (event) => event.preventDefault());
}
selectAll("form:has([type=file])").forEach(enableFileDrop);
selectAll("[data-poll]").forEach(pollJob);
