import { useEffect, useState } from 'react';
import type { Tone } from '../../common/app/presentation.ts';
import type { Verdict } from '../../common/app/helper-contract.ts';
import { say, t } from '../../common/text/current.ts';
import { phrase } from '../../common/text/phrase.ts';
import { sayProblem } from '../../common/app/problem-text.ts';
import { withAsciiAddresses } from '../../common/document/ascii-address.ts';
import type { Phrase } from '../../common/text/phrase.ts';
import { call } from '../bridge.ts';
import { useApp } from '../stores.ts';
import { Button } from '../ui/button.tsx';
import { Badge, Card } from '../ui/surfaces.tsx';
import { useTask } from '../ui/use-task.ts';
import { Ltr } from '../ui/text.tsx';

const VERDICTS: Record<Verdict['verdict'], { label: Phrase; tone: Tone }> = {
  tunnel: { label: phrase('lookup.tunnel.badge', 'Tunnel'), tone: 'good' },
  direct: { label: phrase('lookup.direct.badge', 'Direct'), tone: 'busy' },
  blocked: { label: phrase('lookup.blocked.badge', 'Blocked'), tone: 'bad' },
};

/** The host in what was typed, which may be a whole URL. */
function hostIn(text: string): string {
  try {
    return new URL(text).hostname.replace(/^\[|\]$/g, '') || text;
  } catch {
    return text;
  }
}

/** The route is looked up again whenever the status changes, so that an answer on show is never out of date. */
function Answer({ question }: { question: { target: string } }) {
  const status = useApp((app) => app.status);
  const { result, error, busy, run } = useTask<Verdict[]>();
  useEffect(() => run(call('explain', question)), [question, status, run]);
  return (
    <ul className="verdicts">
      {busy && !result && !error && <li className="muted">{t('lookup.busy.text', 'Looking…')}</li>}
      {error && <li className="field-error">{sayProblem(error)}</li>}
      {result?.map(({ address, verdict, rule, rulePhrase }) => (
        <li key={address} className="row">
          <Badge tone={VERDICTS[verdict].tone}>{say(VERDICTS[verdict].label)}</Badge>
          <div className="grow">
            <strong>
              <Ltr>{address}</Ltr>
            </strong>
            <p className="muted">{say(rulePhrase ?? rule)}</p>
          </div>
        </li>
      ))}
    </ul>
  );
}

export function RouteLookup() {
  const [typed, setTyped] = useState('');
  const [question, setQuestion] = useState<{ target: string } | null>(null);
  return (
    <Card title={t('lookup.title', 'Where does this go?')}>
      <form
        className="row"
        onSubmit={(event) => {
          event.preventDefault();
          if (typed.trim()) setQuestion({ target: hostIn(withAsciiAddresses(typed).trim()) });
        }}
      >
        <input
          className="input"
          aria-label={t('lookup.field.label', 'Address or name')}
          placeholder={t('lookup.field.placeholder', 'An address or a name')}
          dir="ltr"
          spellCheck={false}
          value={typed}
          onChange={(event) => {
            setTyped(event.target.value);
            setQuestion(null);
          }}
        />
        <Button type="submit">{t('lookup.check.button', 'Check')}</Button>
      </form>
      <div aria-live="polite">{question && <Answer question={question} />}</div>
    </Card>
  );
}
