import type { ComponentChildren } from 'preact';

export function Card(props: { title: string; note?: string; tools?: ComponentChildren; children: ComponentChildren }) {
  return (
    <section class="card" aria-label={props.title}>
      <header>
        <h2>{props.title}</h2>
        {props.note && <span class="muted">{props.note}</span>}
        <div class="tools">{props.tools}</div>
      </header>
      {props.children}
    </section>
  );
}

export function Switch(props: {
  label: string;
  on: boolean;
  hideLabel?: boolean;
  disabled?: boolean;
  onChange: (on: boolean) => void;
}) {
  const { label, on, hideLabel, disabled, onChange } = props;
  return (
    <button
      type="button"
      class="switch"
      role="switch"
      disabled={disabled}
      aria-checked={on}
      aria-label={label}
      onClick={() => onChange(!on)}
    >
      <span class="track" />
      {!hideLabel && label}
    </button>
  );
}

export function Choice<Value extends string>(props: {
  label: string;
  values: readonly Value[];
  value: Value;
  onChange: (value: Value) => void;
}) {
  return (
    <div class="choice" role="group" aria-label={props.label}>
      {props.values.map((value) => (
        <button key={value} type="button" aria-pressed={value === props.value} onClick={() => props.onChange(value)}>
          {value}
        </button>
      ))}
    </div>
  );
}

/** `options` are pairs of a value and its text, or values that are their own text. */
export function Select(props: {
  label: string;
  options: readonly (string | readonly [string, string])[];
  value: string;
  onChange: (value: string) => void;
}) {
  return (
    <select
      aria-label={props.label}
      value={props.value}
      onChange={(event) => props.onChange(event.currentTarget.value)}
    >
      {props.options.map((option) => {
        const [value, text] = typeof option === 'string' ? [option, option] : option;
        return (
          <option key={value} value={value}>
            {text}
          </option>
        );
      })}
    </select>
  );
}

export function Input(props: {
  label: string;
  value: string;
  placeholder?: string;
  disabled?: boolean;
  onChange: (value: string) => void;
}) {
  const { label, onChange, ...rest } = props;
  return (
    <input
      {...rest}
      aria-label={label}
      spellcheck={false}
      autocomplete="off"
      onInput={(event) => onChange(event.currentTarget.value)}
    />
  );
}

export function Field(props: { title: string; hint?: ComponentChildren; children: ComponentChildren }) {
  return (
    <div class="field">
      <span class="title">{props.title}</span>
      {props.children}
      {props.hint && <span class="hint">{props.hint}</span>}
    </div>
  );
}

export function Problem({ text }: { text: string | undefined }) {
  return text ? (
    <p class="problem" role="alert">
      {text}
    </p>
  ) : null;
}
